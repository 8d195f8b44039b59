package control

import (
	"cmp"
	"encoding/json"
	"net"
	"slices"
	"strconv"
)

const (
	directType = "direct-tcp-v1"
	relayType  = "relay-v1"
	maxHost    = 255
)

// Hint is somewhere to dial.
type Hint struct {
	Addr  string // host:port
	Relay bool
}

// hint is the JSON form of a Hint ("Connection Hint Format"). Lists stay raw, so that an
// entry of an unknown shape does not invalidate the others.
type hint struct {
	Type     string            `json:"type"`
	Priority float64           `json:"priority"`
	Hostname string            `json:"hostname,omitempty"`
	Port     uint16            `json:"port,omitempty"`
	Hints    []json.RawMessage `json:"hints,omitempty"`
}

// SplitAddr takes host:port apart, and reports whether it could be dialled.
func SplitAddr(addr string) (host string, port uint16, ok bool) {
	host, digits, _ := net.SplitHostPort(addr)
	n, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(n), err == nil && n != 0 && host != ""
}

func encodeHints(hints []Hint) []json.RawMessage {
	list := []json.RawMessage{}
	for _, h := range hints {
		host, port, ok := SplitAddr(h.Addr)
		if !ok {
			continue
		}
		raw := marshal(hint{Type: directType, Hostname: host, Port: port})
		if h.Relay {
			raw = marshal(hint{Type: relayType, Hints: []json.RawMessage{raw}})
		}
		list = append(list, raw)
	}
	return list
}

// parseHints returns the usable hints: direct ones by priority, then relays.
func parseHints(list []json.RawMessage) []Hint {
	direct, nested := parseDirect(list, false)
	relays, _ := parseDirect(nested, true)
	return append(direct, relays...)
}

func parseDirect(list []json.RawMessage, relay bool) (found []Hint, nested []json.RawMessage) {
	var direct []hint
	for _, raw := range list {
		var h hint
		switch {
		case json.Unmarshal(raw, &h) != nil:
		case h.Type == relayType:
			nested = append(nested, h.Hints...)
		case h.Type == directType && h.Port != 0 && h.Hostname != "" && len(h.Hostname) <= maxHost:
			direct = append(direct, h)
		}
	}
	slices.SortStableFunc(direct, func(a, b hint) int { return cmp.Compare(b.Priority, a.Priority) })
	for _, h := range direct {
		found = append(found, Hint{net.JoinHostPort(h.Hostname, strconv.Itoa(int(h.Port))), relay})
	}
	return found, nested
}
