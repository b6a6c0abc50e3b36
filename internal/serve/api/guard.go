package api

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// With Trusted Types required and no policy allowed, the browser refuses every
// way of turning a string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

func setSecurityHeaders(h http.Header) {
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
}

// checkSite refuses what a browser sends on behalf of another site.
func (s *Server) checkSite(r *http.Request) error {
	if !s.isOwnHost(r.Host) {
		return failf(kindForbidden, "the Host header names another server: use this one's IP address, or localhost")
	}
	if !isSameOrigin(r) {
		return failf(kindForbidden, "pages from other origins may not use this API")
	}
	return nil
}

// isOwnHost defeats DNS rebinding, which needs a name that the attacker controls.
// Any port will do, as a tunnel may change it.
func (s *Server) isOwnHost(hostport string) bool {
	host := (&url.URL{Host: hostport}).Hostname()
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback() || !s.loopback
	}
	if host == "" {
		return false
	}
	return strings.EqualFold(host, "localhost") || strings.EqualFold(host, s.name)
}

func isSameOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin == "" || strings.EqualFold(origin, "http://"+r.Host)
}
