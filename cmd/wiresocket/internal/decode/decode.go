// Package decode describes the Wiresocket packets of a capture or a hex dump and, given a key
// log, the frames inside them. It trusts neither input, and its memory is bounded.
package decode

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/netip"
	"time"
)

// maxFlows bounds the pairs of addresses that are remembered as speaking Wiresocket.
const maxFlows = 1 << 16

// Options says what is known about the input.
type Options struct {
	Keys *KeyLog // may be nil
	// Port picks the datagrams from or to it, whatever they hold. With 0 they are picked by content.
	Port uint16
}

// Summary counts what the input held.
type Summary struct {
	Packets  int `json:"packets"`
	Opened   int `json:"opened"`
	Problems int `json:"problems"`
	Skipped  int `json:"skipped"` // records of other traffic
}

// A flow is the two ends of a datagram, the lower first.
type flow [2]netip.AddrPort

type decoder struct {
	Options
	emit      func(*Packet) error
	summary   Summary
	records   int
	flows     map[flow]bool
	fragments fragments
}

// Read calls emit for each packet of in, which is a pcap, a pcapng or hex text, gzipped or not.
// A bad packet is no error, but has a Problem. After an error the summary covers what came before.
func Read(in io.Reader, opts Options, emit func(*Packet) error) (Summary, error) {
	d := decoder{Options: opts, emit: emit, flows: map[flow]bool{}}
	err := readRecords(in, d.take)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = cutOff(d.records)
	}
	return d.summary, err
}

// A record is one frame of a capture, or one packet of a hex dump.
type record struct {
	time     time.Time // zero if unknown
	datagram *datagram // nil unless it holds UDP
}

// readRecords tells the format of in by its first bytes, and reads it.
func readRecords(in io.Reader, take func(record) error) error {
	r := bufio.NewReader(in)
	magic, err := r.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1f, 0x8b}) {
		var unzipped *gzip.Reader
		unzipped, err = gzip.NewReader(r)
		if err != nil {
			return err
		}
		r = bufio.NewReader(unzipped)
		magic, err = r.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return readCapture(r, openPcap, take)
	case "\x0a\x0d\x0d\x0a":
		return readCapture(r, openPcapng, take)
	default:
		return readHex(r, func(b []byte) error { return take(record{datagram: guessHeaders(b)}) })
	}
}

func (d *decoder) take(r record) error {
	d.records++
	if r.datagram == nil || !d.picks(r.datagram) {
		d.summary.Skipped++
		return nil
	}
	train := splitTrain(r.datagram.payload)
	for i, s := range train {
		p := &Packet{Record: d.records, Time: r.time, From: r.datagram.from, To: r.datagram.to, Size: s.size}
		if len(train) > 1 {
			p.Segment = i + 1
		}
		err := d.describe(p, s)
		if err != nil {
			p.Problem = err.Error()
			d.summary.Problems++
		}
		if p.Opened {
			d.summary.Opened++
		}
		d.summary.Packets++
		if err := d.emit(p); err != nil {
			return err
		}
	}
	return nil
}

// picks reports whether a datagram is taken for Wiresocket. Once one between two addresses
// has been, all later ones are, so that a malformed packet is shown and not skipped.
func (d *decoder) picks(g *datagram) bool {
	if !g.from.IsValid() {
		return true
	}
	if d.Port != 0 {
		return g.from.Port() == d.Port || g.to.Port() == d.Port
	}
	f := flow{g.from, g.to}
	if g.from.Compare(g.to) > 0 {
		f = flow{g.to, g.from}
	}
	if d.flows[f] {
		return true
	}
	if !startsLikePacket(g.payload.data) && !d.Keys.knowsReceiver(g.payload.data) {
		return false
	}
	if len(d.flows) == maxFlows {
		clear(d.flows)
	}
	d.flows[f] = true
	return true
}
