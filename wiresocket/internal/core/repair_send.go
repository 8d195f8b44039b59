package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/fec"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// A block stays open for a sixteenth of a round trip after its data has run out, within
	// these bounds, so that the events of one tick share their symbols.
	minBlockWait = time.Millisecond
	maxBlockWait = 4 * time.Millisecond
	// minBlockLife is the least time for which a block may grow, or its symbols wait.
	minBlockLife = 10 * time.Millisecond
	// repairIdle is the time after which unused memory is given up.
	repairIdle = 2 * time.Second
)

// A repairSender collects the protected packets into blocks, and sends each block's symbols in
// packets of their own. Those count against the window. A packet that they repair is not
// acknowledged, so it is still a loss to the congestion controller (RFC 9265).
type repairSender struct {
	conn *Conn
	lossWatch

	// The block that is open or, while there are symbols, the one that they are of.
	encoder   fec.Encoder
	block     wire.Repair
	symbols   [][]byte      // that have not been sent
	openedAt  time.Duration // or when the symbols were made
	closeAt   time.Duration // once the data has run out
	blockTime time.Duration // for which the last block was open
	held      int           // by the encoder, as the connection has counted it
}

func (s *repairSender) init(c *Conn) {
	s.conn = c
	s.closeAt = Never
	c.Channels.SetRepairTerms(channel.RepairTerms{})
	c.engine.Attach((*repairCollector)(s))
}

func (s *repairSender) rtt() time.Duration { return s.conn.engine.Path().SmoothedRTT() }

// Next closes the open block when that is due.
func (s *repairSender) Next(now time.Duration) (reliability.Class, time.Duration) {
	if s.update() {
		s.followLoss()
	}
	if s.encoder.Len() > 0 {
		if s.closeAt == Never && !s.conn.Channels.Ready(channel.ToRepair) {
			s.closeAt = now + min(max(s.rtt()/16, minBlockWait), maxBlockWait)
		}
		// After half a round trip, a resend is about as soon as a repair.
		at := s.openedAt + max(s.rtt()/2, minBlockLife)
		if !s.conn.Channels.Ready(channel.ToRepair) {
			at = min(at, s.closeAt)
		}
		if now < at && !s.blockIsFull() {
			return reliability.ClassNone, at
		}
		s.closeBlock(now)
	}
	if now-s.openedAt > max(s.rtt(), minBlockLife) {
		s.symbols = nil
	}
	switch {
	case len(s.symbols) > 0:
		return reliability.ClassWindowed, Never
	case s.held > 0 && now < s.openedAt+repairIdle:
		return reliability.ClassNone, s.openedAt + repairIdle
	}
	s.release()
	return reliability.ClassNone, Never
}

// blockIsFull reports whether the next packet cannot join the open block.
func (s *repairSender) blockIsFull() bool {
	return s.encoder.Len() == wire.MaxRepairSources || s.conn.link.keys.Current().Counter()-s.block.First >= wire.MaxRepairSpan
}

func (s *repairSender) closeBlock(now time.Duration) {
	s.symbols, _ = s.encoder.Finish(s.model.Symbols(s.encoder.Len())) // the model keeps to the code's bounds
	s.block.Index = 0
	s.blockTime = now - s.openedAt
	s.openedAt = now
	s.closeAt = Never
	s.account()
}

// writeSymbol writes the next symbol. One that does not fit is dropped: the path's packets have
// shrunk, or must carry an attach.
func (s *repairSender) writeSymbol(b *reliability.Builder) {
	item := s.block
	item.Symbol = s.symbols[0]
	s.symbols = s.symbols[1:]
	s.block.Index++
	frame := b.Bytes()
	if len(frame) == 0 {
		frame = append(frame, 0) // it names no channel
	}
	if len(frame)+item.ItemSize() > cap(b.Bytes()) {
		s.symbols = nil
		return
	}
	b.SetBytes(item.AppendItem(frame))
	b.Options.Data = true
	b.Options.AckEliciting = true
	s.watch(b)
	b.Finish()
}

// repaired takes the peer's word that it has rebuilt a packet. What that carried needs no
// resend. The path is not told, and goes on to find the packet lost.
func (s *repairSender) repaired(number uint64) {
	s.rebuilt = true
	s.conn.engine.Packetizer().Acked(reliability.Range{Start: number, End: number + 1})
	s.rebuilt = false
}

// followLoss has packets protected while the path loses any, and leaves them as they are otherwise.
func (s *repairSender) followLoss() {
	terms := channel.RepairTerms{Wait: s.blockTime + maxBlockWait}
	if s.model.Loss() > 0 {
		// A symbol's packet has a leading byte too, and its numbers may be a byte longer by then.
		terms.Reserve = 2 + fec.Overhead + wire.RepairOverhead(s.conn.link.keys.Current().Counter())
	}
	s.conn.Channels.SetRepairTerms(terms)
}

func (s *repairSender) account() {
	held := s.encoder.Held()
	s.conn.memory.channels += held - s.held
	s.held = held
}

func (s *repairSender) release() {
	s.encoder = fec.Encoder{}
	s.symbols = nil
	s.account()
}

// A repairCollector is a repairSender as a second source, behind the channels, which sees
// each packet as they have filled it.
type repairCollector repairSender

func (*repairCollector) Next(time.Duration) (reliability.Class, time.Duration) {
	return reliability.ClassNone, Never
}

func (c *repairCollector) Fill(now time.Duration, b *reliability.Builder) {
	s := (*repairSender)(c)
	if b.Options.Repair == reliability.RepairNone {
		return
	}
	s.watch(b)
	if b.Options.Repair != reliability.RepairProtected {
		return
	}
	b.Finish()
	if s.encoder.Len() == 0 {
		s.block = wire.Repair{First: b.Number()}
		s.symbols = nil
		s.openedAt = now
	}
	if place := b.Number() - s.block.First; place < wire.MaxRepairSpan && s.encoder.Add(b.Bytes()) == nil {
		s.block.Mask |= 1 << place
	}
}
