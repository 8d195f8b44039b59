package live

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

const maxPartialFrames = 64 // §9.2

// A splitFrame is an unsequenced frame on channel 1, in two halves.
type splitFrame struct {
	id     uint32
	event  wire.Event
	halves [2][]byte
}

func (s *session) newSplitFrame() splitFrame {
	e, f := s.harness.event(32), wire.Frame{Channel: 1}
	frame := f.Append(nil, e)
	s.frameID++
	return splitFrame{s.frameID, e, [2][]byte{frame[:len(frame)/2], frame[len(frame)/2:]}}
}

func (s *session) sendFragment(h wire.FragmentHeader, data []byte) {
	plaintext := make([]byte, wire.FragmentHeaderSize)
	h.Put(plaintext)
	s.send(s.seal(wire.TypeFragment, append(plaintext, data...)))
}

// sendHalves sends the same half of each frame, in small bursts.
func (s *session) sendHalves(half uint16, frames ...splitFrame) {
	for i, f := range frames {
		s.sendFragment(wire.FragmentHeader{FrameID: f.id, Index: half, Count: 2}, f.halves[half])
		if i%maxFlight == maxFlight-1 {
			s.harness.pause(tick)
		}
	}
}

func (s *session) newSplitFrames(n int) (frames []splitFrame, events []wire.Event) {
	for range n {
		f := s.newSplitFrame()
		frames = append(frames, f)
		events = append(events, f.event)
	}
	return frames, events
}

func duplicateFragment(r *harness) {
	s := r.connect()
	f := s.newSplitFrame()
	s.sendHalves(1, f, f)
	s.sendFragment(wire.FragmentHeader{FrameID: f.id, Index: 1, Count: 2}, flipped(f.halves[1], 0))
	s.sendHalves(0, f)
	s.expect("after duplicates of a fragment, one with other bytes", 1, f.event)
}

func partialFrames(r *harness) {
	s := r.connect()
	frames, events := s.newSplitFrames(8)
	s.sendHalves(0, frames...)
	s.sendHalves(1, frames...)
	s.expect("8 frames whose fragments are interleaved", 1, events...)

	frames, _ = s.newSplitFrames(100)
	s.sendHalves(0, frames...)
	s.sendHalves(1, frames...)
	r.pause(quietPeriod)
	kept := len(s.inbox[1])
	need(kept <= maxPartialFrames, "%d partial frames were kept at once", kept)
	r.note = fmt.Sprintf("%d of %d were kept", kept, len(frames))
	s.sendHalves(0, frames[kept:]...) // completes what the second halves have opened
	r.pause(settleTime)
	s.echo("after too many partial frames", 2, r.event(16))
}

// inconsistentFragments sends what would be whole frames to a receiver that only counts fragments.
func inconsistentFragments(r *harness) {
	s := r.connect()
	for _, h := range []wire.FragmentHeader{{Index: 0, Count: 0}, {Index: 1, Count: 1}, {Index: 0xffff, Count: 1}} {
		f := s.newSplitFrame()
		h.FrameID = f.id
		s.sendFragment(h, append(f.halves[0], f.halves[1]...))
	}
	f := s.newSplitFrame()
	s.sendFragment(wire.FragmentHeader{FrameID: f.id, Index: 0, Count: 3}, f.halves[0])
	s.sendHalves(1, f)
	s.expectNothing("fragments with an index beyond their count, or with two counts, were delivered")
	f = s.newSplitFrame()
	s.sendHalves(0, f)
	s.sendHalves(1, f)
	s.expect("after inconsistent fragments", 1, f.event)
}

func fragmentExpiry(r *harness) {
	const wait = 3*keepaliveInterval + 2*time.Second // a peer may sweep only once an interval
	s := r.connect()
	f := s.newSplitFrame()
	s.sendHalves(0, f)
	r.watch(wait, never, s)
	s.sendHalves(1, f)
	s.expectNothing(fmt.Sprintf("a partial frame was kept for %v", wait))
	s.echo("after the wait", 2, r.event(16))
}
