package conformance

import (
	"cmp"
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
)

// The layer knows only ranges of numbers, so v1's bitmaps are translated here.

var reliabilityKinds = map[string]check{
	"reliable_receiver": kind(checkReceiver),
	"reliable_sender":   kind(checkSender),
}

const (
	firstSeq    = 1       // §11.1
	ackBits     = 64      // also how far ahead a frame may be (§11.3)
	maxInFlight = 1 << 16 // keeps a huge count from taking all memory
)

func one(n uint64) reliability.Range { return reliability.Range{Start: n, End: n + 1} }

type ack struct {
	Seq    uint32 `vector:"ack_seq"`
	Bitmap uint64 `vector:"ack_bitmap"`
}

type receiverStep struct {
	Seq       uint32   `vector:"seq"`
	Delivered []uint64 `vector:"delivered"`
	Ack       ack
}

func checkReceiver(c struct {
	Steps []receiverStep `vector:"steps"`
}) error {
	receiver := reliability.Receiver{Horizon: ackBits}
	receiver.Reset(firstSeq)
	return eachStep(c.Steps, func(step receiverStep) error {
		before := receiver.Next()
		receiver.Add(one(uint64(step.Seq)))
		var delivered []uint64
		for n := before; n < receiver.Next(); n++ {
			delivered = append(delivered, n)
		}
		var bitmap uint64
		for _, held := range receiver.Held() {
			for n := held.Start; n < held.End; n++ {
				bitmap |= 1 << (n - receiver.Next() - 1)
			}
		}
		return cmp.Or(
			equalLists("delivered", delivered, step.Delivered, equal),
			equal("ack_seq", receiver.Next(), uint64(step.Ack.Seq)),
			equal("ack_bitmap", bitmap, step.Ack.Bitmap),
		)
	})
}

type senderStep struct {
	Op      string   `vector:"op"`
	Pending []uint64 `vector:"pending"`
	All     object
}

func checkSender(c struct {
	Steps []senderStep `vector:"steps"`
}) error {
	var sender reliability.Sender
	sender.Reset(firstSeq)
	ops := map[string]check{
		"send": kind(func(op struct {
			Count uint32 `vector:"count"`
			First uint64 `vector:"first_seq"`
		}) error {
			if sender.Next()-sender.Base()+uint64(op.Count) > maxInFlight {
				return at("count", fmt.Errorf("puts more than %d frames in flight", maxInFlight))
			}
			return equal("first_seq", sender.Take(uint64(op.Count)).Start, op.First)
		}),
		"ack": kind(func(op ack) error {
			sender.Ack(reliability.Range{End: uint64(op.Seq)})
			for i := range uint64(ackBits) {
				if op.Bitmap>>i&1 != 0 {
					sender.Ack(one(uint64(op.Seq) + i + 1))
				}
			}
			return nil
		}),
	}
	return eachStep(c.Steps, func(step senderStep) error {
		op, ok := ops[step.Op]
		if !ok {
			return at("op", fmt.Errorf(`got %q, want "send" or "ack"`, step.Op))
		}
		if err := op(step.All); err != nil {
			return err
		}
		var pending []uint64
		for n := sender.Base(); n < sender.Next(); n++ {
			if !sender.Acked(n) {
				pending = append(pending, n)
			}
		}
		return cmp.Or(
			equalLists("pending", pending, step.Pending, equal),
			at("pending", equal("count", sender.Pending(), uint64(len(step.Pending)))),
		)
	})
}
