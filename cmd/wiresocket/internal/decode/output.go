package decode

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// shownBytes is how much of a payload the text form shows.
const shownBytes = 48

// A Packet describes one packet. It marshals to JSON.
type Packet struct {
	Record  int            `json:"record"`            // counts from 1, as Wireshark's frames do
	Segment int            `json:"segment,omitempty"` // its place in a train, from 1
	Time    time.Time      `json:"time,omitzero"`
	From    netip.AddrPort `json:"from,omitzero"`
	To      netip.AddrPort `json:"to,omitzero"`
	Type    string         `json:"type,omitempty"`
	Size    int            `json:"size"`
	Fields  fields         `json:"fields,omitempty"`
	Opened  bool           `json:"opened"`
	Items   []item         `json:"items,omitempty"`
	Problem string         `json:"problem,omitempty"`
}

type item struct {
	Name   string `json:"name"`
	Fields fields `json:"fields,omitempty"`
}

func (p *Packet) add(name string, content ...field) {
	p.Items = append(p.Items, item{Name: name, Fields: content})
}

// String returns a line for the packet, and an indented one for each item and for its problem.
// It is all printable ASCII, whatever the peer has sent.
func (p *Packet) String() string {
	var b strings.Builder
	fmt.Fprint(&b, p.Record)
	if p.Segment != 0 {
		fmt.Fprintf(&b, ".%d", p.Segment)
	}
	if !p.Time.IsZero() {
		b.WriteString(p.Time.UTC().Format(" 15:04:05.000000"))
	}
	if p.From.IsValid() {
		fmt.Fprintf(&b, " %v > %v", p.From, p.To)
	}
	if p.Type != "" {
		b.WriteString(" " + p.Type)
	}
	fmt.Fprintf(&b, " size=%d%v", p.Size, p.Fields)
	for _, it := range p.Items {
		fmt.Fprintf(&b, "\n    %s%v", it.Name, it.Fields)
	}
	if p.Problem != "" {
		b.WriteString("\n    ! " + p.Problem)
	}
	return b.String()
}

// A field is a named value, in both of its forms.
type field struct {
	name string
	text string // empty if the text form leaves it out
	json string
}

// fields keep their order in JSON, which a map would not.
type fields []field

func (fs fields) String() string {
	var b strings.Builder
	for _, f := range fs {
		if f.text != "" {
			b.WriteString(" " + f.name + "=" + f.text)
		}
	}
	return b.String()
}

// MarshalJSON returns an object.
func (fs fields) MarshalJSON() ([]byte, error) {
	b := []byte{'{'}
	for i, f := range fs {
		if i > 0 {
			b = append(b, ',')
		}
		b = fmt.Appendf(b, "%q:%s", f.name, f.json)
	}
	return append(b, '}'), nil
}

func number[T int | uint8 | uint16 | uint32 | uint64](name string, value T) field {
	text := strconv.FormatUint(uint64(value), 10)
	return field{name: name, text: text, json: text}
}

// word is for text of our own, which needs no escapes.
func word(name, value string) field { return field{name: name, text: value, json: `"` + value + `"`} }

func index(name string, value uint32) field   { return word(name, fmt.Sprintf("%08x", value)) }
func bitmap(name string, value uint64) field  { return word(name, fmt.Sprintf("%#x", value)) }
func hexadecimal(name string, b []byte) field { return word(name, hex.EncodeToString(b)) }

func flag(name string, set bool) field {
	if !set {
		return field{name: name, json: "false"}
	}
	return field{name: name, text: "true", json: "true"}
}

func list(name string, words []string) field {
	if len(words) == 0 {
		return field{name: name, json: "[]"}
	}
	return field{name: name, text: strings.Join(words, ","), json: `["` + strings.Join(words, `","`) + `"]`}
}

// data is for a peer's bytes. JSON has all of them in hex. The text form has their start, quoted
// if it is mostly printable ASCII.
func data(name string, b []byte) field {
	f := field{name: name, json: `"` + hex.EncodeToString(b) + `"`}
	shown := b[:min(len(b), shownBytes)]
	printable := bytes.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return -1
		}
		return r
	}, shown)
	f.text = hex.EncodeToString(shown)
	if 4*len(printable) > 3*len(shown) {
		f.text = strconv.QuoteToASCII(string(shown))
	}
	if len(shown) < len(b) {
		f.text += "..."
	}
	return f
}
