package api

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// With Trusted Types required and no policy allowed, the browser refuses every
// way of turning a string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard lets a request through to the API only with the token. What is public is
// listed here, so that a new route is private unless someone decides otherwise.
func (s *Server) guard(private http.Handler) http.Handler {
	public := pageFiles()
	public["/v1/hello"] = s.handle(route{params: []string{"challenge"}, serve: reply(s.hello)})

	return http.HandlerFunc(func(raw http.ResponseWriter, r *http.Request) {
		w := &pacedWriter{raw, pace{limits: &s.limits}}
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")

		authorized := s.hasToken(r)
		if !authorized {
			h.Set("Connection", "close") // strangers keep no connection idle
		}
		switch {
		case !s.isOwnHost(r.Host):
			writeError(w, failf(kindForbidden, "the Host header names another server: use this one's IP address, or localhost"))
		case !isSameOrigin(r):
			writeError(w, failf(kindForbidden, "pages from other origins may not use this API"))
		case public[r.URL.Path] != nil && (r.Method == http.MethodGet || r.Method == http.MethodHead):
			public[r.URL.Path].ServeHTTP(w, r)
		case !authorized:
			h.Set("WWW-Authenticate", `Bearer realm="spvnode"`)
			writeError(w, failf(kindUnauthorized, "the token is missing or wrong: send `Authorization: Bearer TOKEN` with the contents of %s in the network's folder, which change at each start", cookieFile))
		default:
			// The node may take its time. The client's starts with the answer.
			_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
			private.ServeHTTP(w, r)
		}
	})
}

func (s *Server) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare([]byte(token), []byte(s.token)) == 1
}

// isOwnHost defeats DNS rebinding, which needs a name that the attacker controls.
// Any port will do, as a tunnel may change it.
func (s *Server) isOwnHost(hostport string) bool {
	host := (&url.URL{Host: hostport}).Hostname()
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback() || !s.loopback
	}
	return strings.EqualFold(host, "localhost") || host != "" && strings.EqualFold(host, s.name)
}

func isSameOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin == "" || strings.EqualFold(origin, "http://"+r.Host)
}
