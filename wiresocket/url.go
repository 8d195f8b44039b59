package wiresocket

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

const scheme = "wiresocket://"

// URL names a server: wiresocket://KEY@HOST:PORT. It stays comparable.
type URL struct {
	Key  PublicKey
	Host string // a name or an IP address, without brackets
	Port uint16
}

// ParseURL reads a URL. KEY is in any form that [ParsePublicKey] reads, an IPv6
// address stands in brackets, and a slash may follow the port. Its errors quote
// nothing that could hold a key, which may be a private one pasted by mistake.
func ParseURL(text string) (URL, error) {
	u, err := parseURL(strings.TrimSpace(text))
	if err != nil {
		return URL{}, fmt.Errorf("bad URL: %w; want %sKEY@HOST:PORT", err, scheme)
	}
	return u, nil
}

// keyEscapes undoes the percent-encoding of standard base64.
var keyEscapes = strings.NewReplacer("%3D", "=", "%3d", "=", "%2B", "+", "%2b", "+", "%2F", "/", "%2f", "/")

func parseURL(text string) (u URL, err error) {
	if len(text) < len(scheme) || !strings.EqualFold(text[:len(scheme)], scheme) {
		return u, errors.New("wrong scheme")
	}
	key, address, ok := strings.Cut(text[len(scheme):], "@")
	if !ok || key == "" {
		return u, errors.New("no server key")
	}
	u.Key, err = ParsePublicKey(keyEscapes.Replace(key))
	if err != nil {
		return u, err
	}
	if u.Key.IsLowOrder() {
		return u, errors.New("the server key has low order, so it is nobody's")
	}
	host, port, err := net.SplitHostPort(strings.TrimSuffix(address, "/"))
	if err != nil {
		return u, fmt.Errorf("%s is not HOST:PORT", quoteShort(address, "the address"))
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return u, fmt.Errorf("%s is not a port from 1 to 65535", quoteShort(port, "what follows the host"))
	}
	u.Host = strings.Replace(host, "%25", "%", 1) // RFC 6874
	u.Port = uint16(n)
	if !validHost(u.Host) {
		return u, fmt.Errorf("%s is not a host name or an IP address", quoteShort(host, "what follows the @"))
	}
	return u, nil
}

// quoteShort quotes text if it is too short to hold a key, and otherwise returns name.
func quoteShort(text, name string) string {
	const shortestKey = 43 // in base64
	if len(text) >= shortestKey {
		return name
	}
	return strconv.Quote(text)
}

func validHost(host string) bool {
	name := host
	if addr, err := netip.ParseAddr(host); err == nil {
		name = addr.Zone()
	}
	return host != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`/\?#@:[]%`, r)
	})
}

// Address returns HOST:PORT.
func (u URL) Address() string { return net.JoinHostPort(u.Host, strconv.Itoa(int(u.Port))) }

// String returns the URL in the form that [ParseURL] reads.
func (u URL) String() string {
	return scheme + u.Key.String() + "@" + strings.Replace(u.Address(), "%", "%25", 1)
}
