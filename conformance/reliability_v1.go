package conformance

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// v1's bitmaps (§11.3) are written and read by package plain, on top of package reliability.
// So these checks exchange frames with one channel.

const (
	v1Channel   = 1
	v1Room      = 1200
	maxInFlight = 1 << 16 // keeps a huge count from taking all memory
)

type ack struct {
	Seq    uint32 `vector:"ack_seq"`
	Bitmap uint64 `vector:"ack_bitmap"`
}

func startV1() (*channel.Channel, *plain.Source) {
	set := new(channel.Set)
	set.Init(channel.SetConfig{})
	source := set.StartPlain(v1Room)
	c := set.Channel(v1Channel)
	c.SetReliable(channel.ReliableCfg{})
	return c, source
}

type receiverStep struct {
	Seq       uint32   `vector:"seq"`
	Delivered []uint32 `vector:"delivered"`
	Ack       ack
}

func checkReceiver(c struct {
	Steps []receiverStep `vector:"steps"`
}) error {
	receiver, source := startV1()
	return eachStep(c.Steps, func(step receiverStep) error {
		// Each frame's event holds the frame's number, to show which was delivered.
		frame := wire.Frame{Channel: v1Channel, Seq: step.Seq}
		_, err := source.Receive(frame.Append(nil, wire.Event{Type: 1, Payload: binary.BigEndian.AppendUint32(nil, step.Seq)}), nil)
		if err != nil {
			return at("seq", err)
		}
		var delivered []uint32
		for receiver.Readable() {
			e, err := receiver.Recv(nil)
			if err != nil {
				return at("delivered", err)
			}
			delivered = append(delivered, binary.BigEndian.Uint32(e.Payload))
		}
		answer, err := wire.ParseFrame(source.AppendAck(make([]byte, 0, v1Room)))
		return cmp.Or(
			equalLists("delivered", delivered, step.Delivered, equal),
			at("ack_seq", err),
			equal("ack_seq", answer.AckSeq, step.Ack.Seq),
			equal("ack_bitmap", answer.AckBitmap, step.Ack.Bitmap),
		)
	})
}

// A v1Sender sends each event in a frame and a packet of its own.
type v1Sender struct {
	channel *channel.Channel
	source  *plain.Source
	sent    []uint32 // the Seq of each packet
	pending []uint32 // of those, the ones that the source has not reported as acknowledged
	waiting int      // frames that the sender's window still holds back
}

func (s *v1Sender) flush() error {
	for ; s.waiting > 0; s.waiting-- {
		if s.channel.Unsent() == 0 {
			if err := s.channel.Send(wire.Event{Type: 1}); err != nil {
				return err
			}
		}
		var b reliability.Builder
		b.Reset(uint64(len(s.sent)), make([]byte, v1Room), reliability.ClassWindowed)
		s.source.Next(0)
		s.source.Fill(0, &b)
		if len(b.Bytes()) == 0 {
			return nil
		}
		frame, err := wire.ParseFrame(b.Bytes())
		if err != nil {
			return err
		}
		s.sent = append(s.sent, frame.Seq)
		s.pending = append(s.pending, frame.Seq)
	}
	return nil
}

func (s *v1Sender) send(op struct {
	Count uint32 `vector:"count"`
	First uint32 `vector:"first_seq"`
}) error {
	if uint64(len(s.pending)+s.waiting)+uint64(op.Count) > maxInFlight {
		return at("count", fmt.Errorf("puts more than %d frames in flight", maxInFlight))
	}
	first := len(s.sent) + s.waiting
	s.waiting += int(op.Count)
	if err := s.flush(); err != nil {
		return at("count", err)
	}
	if first >= len(s.sent) {
		return at("first_seq", errors.New("no frame was sent"))
	}
	return equal("first_seq", s.sent[first], op.First)
}

func (s *v1Sender) ack(op ack) error {
	frame := wire.Frame{Channel: v1Channel, AckSeq: op.Seq, AckBitmap: op.Bitmap, Window: maxInFlight}
	receipt, err := s.source.Receive(frame.Append(nil), nil)
	for _, packets := range receipt.Acked {
		s.pending = slices.DeleteFunc(s.pending, func(seq uint32) bool {
			return slices.Contains(s.sent[packets.Start:packets.End], seq)
		})
	}
	return cmp.Or(err, s.flush())
}

type senderStep struct {
	Op      string   `vector:"op"`
	Pending []uint32 `vector:"pending"`
	All     object
}

// v1Flight is how many frames from the oldest unacknowledged one a sender must be able to have
// out. §11.3 allows one more, which ours holds back, and of which it can then take no ACK.
const v1Flight = 64

func checkSender(c struct {
	Steps []senderStep `vector:"steps"`
}) error {
	var s v1Sender
	s.channel, s.source = startV1()
	ops := map[string]check{"send": kind(s.send), "ack": kind(s.ack)}
	return eachStep(c.Steps, func(step senderStep) error {
		op, ok := ops[step.Op]
		if !ok {
			return at("op", fmt.Errorf(`got %q, want "send" or "ack"`, step.Op))
		}
		if err := op(step.All); err != nil {
			return err
		}
		want := step.Pending
		if s.waiting > 0 {
			want = slices.DeleteFunc(slices.Clone(want), func(seq uint32) bool {
				return seq >= step.Pending[0]+v1Flight && int64(seq) > int64(len(s.sent))
			})
		}
		return equalLists("pending", s.pending, want, equal)
	})
}
