package nettest

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// DNS is a DNS server on loopback UDP.
type DNS struct {
	Addr string // HOST:PORT

	records map[string][]netip.Addr
	queries journal
}

// StartDNS serves records, which maps names to IPv4 and IPv6 addresses. Other
// names do not exist.
func StartDNS(t testing.TB, records map[string][]string) *DNS {
	t.Helper()
	s := &DNS{records: make(map[string][]netip.Addr)}
	for name, ips := range records {
		s.records[name] = nil
		for _, text := range ips {
			ip, err := netip.ParseAddr(text)
			if err != nil {
				t.Fatal(err)
			}
			s.records[name] = append(s.records[name], ip)
		}
	}
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.Addr = socket.LocalAddr().String()
	done := make(chan struct{})
	go func() {
		defer close(done)
		packet := make([]byte, 1500)
		for {
			n, from, err := socket.ReadFrom(packet)
			if err != nil {
				return
			}
			if reply, err := s.answer(packet[:n]); err == nil {
				_, _ = socket.WriteTo(reply, from) // the client asks again
			}
		}
	}()
	t.Cleanup(func() {
		socket.Close()
		<-done
	})
	return s
}

// Queries returns the names asked for so far, once for each query.
func (s *DNS) Queries() []string { return s.queries.all() }

func (s *DNS) answer(packet []byte) ([]byte, error) {
	var parser dnsmessage.Parser
	header, err := parser.Start(packet)
	if err != nil {
		return nil, err
	}
	question, err := parser.Question()
	if err != nil {
		return nil, err
	}
	name := strings.ToLower(strings.TrimSuffix(question.Name.String(), "."))
	s.queries.add(name)

	reply := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: header.ID, Response: true, Authoritative: true, RecursionAvailable: true},
		Questions: []dnsmessage.Question{question},
	}
	ips, ok := lookup(s.records, name)
	if !ok {
		reply.RCode = dnsmessage.RCodeNameError
	}
	for _, ip := range ips {
		var record dnsmessage.Resource
		record.Header = dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class, TTL: 60}
		switch {
		case ip.Is4() && question.Type == dnsmessage.TypeA:
			record.Body = &dnsmessage.AResource{A: ip.As4()}
		case ip.Is6() && question.Type == dnsmessage.TypeAAAA:
			record.Body = &dnsmessage.AAAAResource{AAAA: ip.As16()}
		default:
			continue
		}
		reply.Answers = append(reply.Answers, record)
	}
	return reply.Pack()
}
