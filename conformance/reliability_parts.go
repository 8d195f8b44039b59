package conformance

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

func checkRTT(script timedScript) error {
	var rtt reliability.RTT
	return script.run(new(time.Duration), map[string]check{
		"look": do(func(struct{}) {}),
		"sample": do(func(op struct {
			RTT   micros `vector:"rtt_us"`
			Delay micros `vector:"delay_us"`
		}) {
			rtt.Update(op.RTT.duration(), op.Delay.duration())
		}),
	}, func() object {
		return object{
			"latest_us": rtt.Latest().Microseconds(), "min_us": rtt.Min().Microseconds(),
			"smoothed_us": rtt.Smoothed().Microseconds(), "variation_us": rtt.Var().Microseconds(),
			"pto_us": rtt.PTO(0).Microseconds(),
		}
	})
}

// A series is count numbers, or ranges, each stride above the one before.
type series struct {
	Count  *uint16 `vector:"count"`
	Stride *uint32 `vector:"stride"`
}

// each calls f with the offset of each member. Without fields there is one.
func (s series) each(f func(offset uint64)) {
	for i := range uint64(max(orZero(s.Count), 1)) {
		f(i * uint64(max(orZero(s.Stride), 1)))
	}
}

func checkAckRanges(script timedScript) error {
	var (
		log        reliability.AckLog
		now, delay time.Duration
		ranges     []reliability.Range
		urgent     bool
	)
	return script.run(&now, map[string]check{
		"receive": do(func(op struct {
			Number uint64 `vector:"number"`
			Series series
		}) {
			op.Series.each(func(offset uint64) { urgent = log.Add(now, op.Number+offset) })
		}),
		"report": do(func(op struct {
			Limit uint16 `vector:"limit"`
		}) {
			ranges, delay = log.Report(now, nil, int(op.Limit))
		}),
		"reset": do(func(struct{}) { log.Reset() }),
	}, func() object {
		return object{
			"urgent": urgent, "ranges": spansOf(ranges), "range_count": len(ranges),
			"delay_us": delay.Microseconds(), "backlog": log.Backlog(),
		}
	})
}

// onRanges makes an op of a call that takes a range, or each of a series of them.
func onRanges(call func(reliability.Range)) check {
	return kind(func(op struct {
		Range  span `vector:"range"`
		Series series
	}) error {
		r, err := op.Range.numbers()
		if err != nil {
			return at("range", err)
		}
		op.Series.each(func(offset uint64) { call(reliability.Range{Start: r.Start + offset, End: r.End + offset}) })
		return nil
	})
}

func checkStreamRanges(script timedScript) error {
	var (
		sender   reliability.Sender
		receiver reliability.Receiver
		taken    reliability.Range
		kept     bool
		asked    uint64
	)
	return script.run(new(time.Duration), map[string]check{
		"reset": do(func(op struct {
			First   uint64 `vector:"first"`
			Horizon uint64 `vector:"horizon"`
		}) {
			sender.Reset(op.First)
			receiver.Horizon = op.Horizon
			receiver.Reset(op.First)
		}),
		"send": do(func(op struct {
			Count uint32 `vector:"count"`
		}) {
			taken = sender.Take(uint64(op.Count))
		}),
		"ack":     onRanges(sender.Ack),
		"lose":    onRanges(sender.Lose),
		"resend":  onRanges(sender.Resend),
		"receive": onRanges(func(r reliability.Range) { kept = receiver.Add(r) }),
		"look": do(func(op struct {
			Number uint64 `vector:"number"`
		}) {
			asked = op.Number
		}),
	}, func() object {
		var lost span
		if r, ok := sender.NextLost(); ok {
			lost = span{r.Start, r.End}
		}
		return object{
			"sent": span{taken.Start, taken.End}, "base": sender.Base(), "pending": sender.Pending(),
			"next_lost": lost, "is_acked": sender.Acked(asked),
			"kept": kept, "next": receiver.Next(), "end": receiver.End(),
			"held": spansOf(receiver.Held()), "has": receiver.Has(asked),
		}
	})
}

func checkCredit(c struct {
	First  uint64 `vector:"first"`
	Limit  uint64 `vector:"limit"`
	Script timedScript
}) error {
	var now time.Duration
	credit := reliability.NewCredit(c.First, c.Limit)
	return c.Script.run(&now, map[string]check{
		"read": do(func(op struct {
			Total uint64 `vector:"total"`
			RTT   micros `vector:"rtt_us"`
		}) {
			credit.Consumed(now, op.Total, op.RTT.duration())
		}),
		"shrink": do(func(op struct {
			To uint64 `vector:"to"`
		}) {
			credit.Shrink(op.To)
		}),
	}, func() object { return object{"window": credit.Window()} })
}

type bucketFields struct {
	Rate  int64 `vector:"rate"`
	Burst int64 `vector:"burst"`
}

func checkBucket(c struct {
	Bucket bucketFields
	Script timedScript
}) error {
	type tokens struct {
		N int32 `vector:"tokens"`
	}
	var now, when time.Duration
	bucket := reliability.NewTokenBucket(c.Bucket.Rate, c.Bucket.Burst)
	return c.Script.run(&now, map[string]check{
		"take":     do(func(op tokens) { bucket.Take(now, int(op.N)) }),
		"when":     do(func(op tokens) { when = bucket.When(now, int(op.N)) }),
		"set_rate": do(func(op bucketFields) { bucket.SetRate(now, op.Rate, op.Burst) }),
	}, func() object { return object{"available": bucket.Available(now), "when_us": deadlineAnswer(when)} })
}
