package live

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// A link is a session of a peer.
type link struct {
	*peer
	index                uint32
	addr                 netip.AddrPort
	sealer               *transport.Session
	opener               *crypto.AEAD
	window               *transport.ReplayWindow
	newest               uint64
	fragments            map[uint32]*partialFrame
	opened, heard, spoke time.Time
	frameID              uint32
	channels             map[uint8]*peerChannel
}

type peerChannel struct {
	expected, next, acked uint32
	held, unacked         map[uint32][]wire.Event
	timer                 time.Time
	window, retries       int
	queue                 [][]wire.Event
}

type partialFrame struct {
	count uint16
	parts [][]byte // with their headers, as they came
	last  time.Time
}

func newLink(p *peer, index uint32, keys handshake.Result, addr netip.AddrPort) *link {
	width := 4096
	switch p.flaw {
	case "has a narrow replay window":
		width--
	case "has a wide replay window":
		width++
	}
	return &link{
		peer: p, index: index, addr: addr,
		sealer: transport.NewSession(transport.Config{SendKey: keys.SendKey, RecvKey: keys.RecvKey, RemoteIndex: keys.RemoteIndex}),
		opener: crypto.NewAEAD(crypto.ChaCha20Poly1305, keys.RecvKey), window: transport.NewReplayWindow(width),
		fragments: map[uint32]*partialFrame{}, opened: time.Now(), heard: time.Now(), spoke: time.Now(), channels: map[uint8]*peerChannel{},
	}
}

func (l *link) send(typ wire.Type, plaintext []byte) {
	l.spoke = time.Now()
	packet := slices.Concat(make([]byte, wire.HeaderSize), plaintext, make([]byte, wire.TagSize))
	l.write(must(l.sealer.Seal(packet, typ, len(plaintext))), l.addr)
}

func (l *link) sendFrame(f wire.Frame, events ...wire.Event) {
	frame, cutter := f.Append(nil, events...), transport.NewFragmenter(0)
	if cutter.Count(len(frame)) == 0 {
		l.send(wire.TypeData, frame)
	}
	l.frameID++
	for i := range cutter.Count(len(frame)) {
		l.send(wire.TypeFragment, cutter.Append(nil, l.frameID, frame, i))
	}
}

func (l *link) receive(h wire.Header, packet []byte, from netip.AddrPort) {
	if l.has("follows anyone") {
		l.addr = from
	}
	bye := h.Type == wire.TypeDisconnect
	if !l.window.Check(h.Counter) && !l.has("takes replays") && (!bye || !l.has("takes a replayed Disconnect")) {
		return
	}
	plaintext, err := l.opener.Open(nil, h.Counter, packet[wire.HeaderSize:], nil)
	if err != nil && l.has("counts forgeries") {
		l.window.Commit(h.Counter)
	}
	if err != nil && (!bye || !l.has("takes a forged Disconnect")) {
		return
	}
	l.window.Commit(h.Counter)
	if h.Type != wire.TypeKeepalive || !l.has("ignores keepalives") {
		l.heard = time.Now()
	}
	if h.Counter > l.newest && !l.has("never roams") {
		l.newest = h.Counter
		l.addr = from
	}
	switch {
	case bye && !l.has("ignores Disconnect"):
		delete(l.links, l.index)
	case h.Type == wire.TypeData:
		l.frame(plaintext)
	case h.Type == wire.TypeFragment:
		l.fragment(plaintext)
	}
}

func (l *link) fragment(plaintext []byte) {
	h, _, err := wire.ParseFragment(plaintext)
	if err != nil || h.Index >= h.Count {
		if l.has("ignores a fragment's index") {
			l.frame(plaintext[wire.FragmentHeaderSize:])
		}
		return
	}
	f := l.fragments[h.FrameID]
	if f == nil {
		if len(l.fragments) >= 64 && !l.has("keeps any number of partial frames") {
			return
		}
		f = &partialFrame{count: h.Count}
		l.fragments[h.FrameID] = f
	}
	f.last = time.Now()
	earlier := slices.IndexFunc(f.parts, func(part []byte) bool { return bytes.HasPrefix(part, plaintext[:wire.FragmentHeaderSize]) })
	switch {
	case h.Count != f.count:
	case earlier < 0:
		f.parts = append(f.parts, plaintext)
	case l.has("keeps a fragment's last copy"):
		f.parts[earlier] = plaintext
	}
	parts := f.parts
	if len(parts) < int(f.count) {
		return
	}
	delete(l.fragments, h.FrameID)
	data := make([][]byte, len(parts))
	for i, part := range parts {
		if h, _, _ := wire.ParseFragment(part); !l.has("joins fragments as they come") {
			i = int(h.Index)
		}
		data[i] = part[wire.FragmentHeaderSize:]
	}
	l.frame(bytes.Join(data, nil))
}

func (l *link) frame(plaintext []byte) {
	f, err := wire.ParseFrame(plaintext)
	events := slices.Collect(f.Events())
	if err != nil || l.has("refuses unknown fields") && len(f.Append(nil, events...)) != len(plaintext) {
		return
	}
	if l.has("reads one event a frame") && len(events) > 1 {
		events = events[:1]
	}
	if l.has("drops empty events") {
		events = slices.DeleteFunc(events, func(e wire.Event) bool { return len(e.Payload) == 0 })
	}
	if f.Channel > 9 && l.has("drops channels above 9") || f.Channel == 255 && l.has("drops channel 255") {
		return
	}
	if len(events) > 0 && events[0].Type == wire.CloseEvent {
		if !l.has("ignores a close") {
			delete(l.channels, f.Channel)
		}
		return
	}
	if f.Channel < firstReliable {
		l.sendFrame(wire.Frame{Channel: f.Channel}, events...)
		for i := 0; l.has("floods") && i < 200; i++ {
			l.send(wire.TypeKeepalive, nil)
			l.send(wire.TypeData, wire.AppendEvent([]byte{4}, wire.Event{Payload: make([]byte, 60_000)}))
		}
		return
	}
	c := l.channels[f.Channel]
	if c == nil {
		c = &peerChannel{expected: 1, next: 1, window: 256, held: map[uint32][]wire.Event{}, unacked: map[uint32][]wire.Event{}}
		l.channels[f.Channel] = c
	}
	if f.AckSeq != 0 && (f.AckSeq <= c.next || l.has("believes any ACK")) {
		c.acked = max(c.acked, f.AckSeq)
		l.free(c, f.AckBitmap)
		switch {
		case f.Window == 0 && l.has("reads no window as no change"):
		case f.Window > 0 && l.has("ignores an open window"):
			c.window = 256
		default:
			c.window = int(f.Window)
		}
		l.drain(f.Channel, c)
	}
	if f.Seq != 0 {
		l.sequenced(f.Channel, c, f.Seq, events)
	}
}

func (l *link) free(c *peerChannel, bitmap uint64) {
	before := len(c.unacked)
	maps.DeleteFunc(c.unacked, func(seq uint32, _ []wire.Event) bool {
		if l.has("reads the bitmap one bit low") {
			seq++
			return seq-1 < c.acked || bitmap>>(seq-c.acked-1)&1 != 0
		}
		return seq < c.acked || seq > c.acked && bitmap>>(seq-c.acked-1)&1 != 0
	})
	if len(c.unacked) < before {
		c.retries = 0
	}
}

func (l *link) sequenced(id uint8, c *peerChannel, seq uint32, events []wire.Event) {
	switch ahead := seq - c.expected; {
	case seq < c.expected && l.has("delivers duplicates"):
		l.echo(id, c, events)
	case seq < c.expected && l.has("does not acknowledge duplicates"):
		return
	case ahead > 0 && l.has("delivers out of order"):
		l.echo(id, c, events)
		c.held[seq] = nil
	case ahead > 0 && l.has("keeps nothing out of order"):
	case ahead <= 64 || l.has("wraps far frames") && seq > c.expected:
		c.held[c.expected+ahead%256] = events
	}
	for events, ok := c.held[c.expected]; ok; events, ok = c.held[c.expected] {
		delete(c.held, c.expected)
		c.expected++
		l.echo(id, c, events)
	}
	ack := wire.Frame{Channel: id, AckSeq: c.expected, Window: 256}
	for held := range c.held {
		if l.has("does not shift its bitmap") {
			held += c.expected - 1
		}
		ack.AckBitmap |= 1 << (held - c.expected - 1)
	}
	if l.has("delays ACKs") {
		time.AfterFunc(80*time.Millisecond, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.sendFrame(ack)
		})
		return
	}
	l.sendFrame(ack)
}

func (l *link) echo(id uint8, c *peerChannel, events []wire.Event) {
	if l.has("echoes unsequenced") {
		l.sendFrame(wire.Frame{Channel: id}, events...)
		return
	}
	c.queue = append(c.queue, events)
	l.drain(id, c)
}

// drain sends what the receiver's window allows.
func (l *link) drain(id uint8, c *peerChannel) {
	for ; len(c.queue) > 0 && len(c.unacked) < c.window; c.queue = c.queue[1:] {
		if len(c.unacked) == 0 {
			c.timer = time.Now()
		}
		c.unacked[c.next] = c.queue[0]
		l.sendFrame(wire.Frame{Channel: id, Seq: c.next}, c.queue[0]...)
		c.next++
		l.free(c, 0)
	}
}

func (l *link) tick() {
	if time.Since(l.heard) > sessionTimeout && !l.has("never times out") {
		delete(l.links, l.index)
	}
	if time.Since(l.spoke) >= keepaliveInterval && !l.has("sends no keepalives") {
		l.send(wire.TypeKeepalive, nil)
	}
	if l.server.Addr.IsValid() && l.initiator == nil && time.Since(l.opened) > rekeyAfterTime && !l.has("never rekeys") {
		l.redial()
	}
	maps.DeleteFunc(l.fragments, func(_ uint32, f *partialFrame) bool {
		return time.Since(f.last) > 2*keepaliveInterval && !l.has("keeps partial frames for ever")
	})
	if time.Since(l.heard) < keepaliveInterval {
		l.resend()
	}
}

// resend sends again what the receiver has room for.
func (l *link) resend() {
	for id, c := range l.channels {
		wait := min(baseRTO<<min(c.retries, 8), maxRTO)
		if l.has("never backs off") {
			wait = baseRTO
		}
		spent := c.retries >= 10 && !l.has("never gives up")
		if len(c.unacked) == 0 || time.Since(c.timer) < wait || spent || l.has("never resends") {
			continue
		}
		c.timer = time.Now()
		c.retries++
		for seq := max(c.acked, 1); seq < c.acked+64; seq++ {
			events, ok := c.unacked[seq]
			if l.has("resends other events") {
				events = []wire.Event{{}}
			}
			if ok {
				l.sendFrame(wire.Frame{Channel: id, Seq: seq}, events...)
			}
		}
	}
}
