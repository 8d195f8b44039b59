package conformance

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// fixedWindow is a congestion controller whose limits never change. It adds up what it is
// told of delivery and congestion. The response is a sender's choice.
type fixedWindow struct {
	window           int
	rate             int64
	lostBytes, marks int
	deliveredBytes   int
}

func (*fixedWindow) OnSent(reliability.SentEvent) {}
func (*fixedWindow) OnPath(reliability.PathEvent) {}
func (c *fixedWindow) Limits() (int, int64)       { return c.window, c.rate }

func (c *fixedWindow) OnAck(e *reliability.AckEvent) {
	c.marks += e.Marked
	for _, delivered := range e.Delivered {
		c.deliveredBytes += delivered.Size
	}
	for _, lost := range e.Lost {
		c.lostBytes += lost.Size
	}
}

type engineConfig struct {
	PacketSize uint16        `vector:"packet_size"`
	Window     int32         `vector:"window"`
	PacingRate *int64        `vector:"pacing_rate"`
	RateLimit  *bucketFields `vector:"rate_limit"`
	ECN        *bool         `vector:"ecn"`
}

// An engineRig holds an Engine between a scripted application and a link that records.
type engineRig struct {
	now     time.Duration
	engine  reliability.Engine
	control fixedWindow
	traffic scriptedTraffic
}

func (r *engineRig) init(c engineConfig) {
	r.control = fixedWindow{window: int(c.Window), rate: orZero(c.PacingRate)}
	cfg := reliability.EngineConfig{Path: reliability.PathConfig{
		PacketSize: int(c.PacketSize),
		Congestion: func() reliability.Congestion { return &r.control },
	}}
	if c.RateLimit != nil {
		cfg.RateLimit = reliability.NewTokenBucket(c.RateLimit.Rate, c.RateLimit.Burst)
	}
	r.engine.Init(cfg)
	r.engine.Attach(&r.traffic)
	if orZero(c.ECN) {
		r.engine.EnableECN()
	}
}

func (r *engineRig) send(op struct {
	Count      *uint16 `vector:"count"`
	Size       *uint16 `vector:"size"`
	Unreliable *bool   `vector:"unreliable"`
	Ambiguous  *bool   `vector:"ambiguous"`
	Parts      *uint8  `vector:"parts"`
}) error {
	m := message{
		size: int(orZero(op.Size)), parts: int(orZero(op.Parts)),
		unreliable: orZero(op.Unreliable), ambiguous: orZero(op.Ambiguous),
	}
	for range orZero(op.Count) {
		r.traffic.queue = append(r.traffic.queue, m)
	}
	for more := true; more; {
		more = r.engine.Send(r.now, &r.traffic)
	}
	if r.traffic.number >= maxScriptPackets {
		return errors.New("too many packets")
	}
	return nil
}

func (r *engineRig) ack(op struct {
	Ranges []span  `vector:"ranges"`
	Delay  *micros `vector:"delay_us"`
	Counts *struct {
		ECT0 uint64 `vector:"ect0"`
		ECT1 uint64 `vector:"ect1"`
		CE   uint64 `vector:"ce"`
	} `vector:"counts"`
}) error {
	var ranges []reliability.Range
	for i, s := range op.Ranges {
		numbers, err := s.numbers()
		if err != nil {
			return at("ranges", atIndex(i, err))
		}
		ranges = append(ranges, numbers)
	}
	if op.Counts != nil {
		r.engine.ReportECN(reliability.ECNCounts(*op.Counts))
	}
	r.engine.Ack(r.now, ranges, orZero(op.Delay).duration())
	return nil
}

func (r *engineRig) receive(op struct {
	Count    uint8   `vector:"count"`
	Urgent   *bool   `vector:"urgent"`
	MaxDelay *micros `vector:"max_delay_us"`
}) {
	for range op.Count {
		r.engine.Received(reliability.Arrival{Urgent: orZero(op.Urgent), MaxDelay: orZero(op.MaxDelay).duration()})
	}
}

// observe returns the Engine's state, and what has happened since the last call.
func (r *engineRig) observe() object {
	path, log := r.engine.Path(), r.traffic.log
	stats := path.Stats()
	observed := object{
		"sent": runsOf(log.sent), "marked": runsOf(log.marked), "acks": runsOf(log.acks), "pings": runsOf(log.pings),
		"acked": runsOf(log.acked), "lost": runsOf(log.lost),
		"congestion_bytes": r.control.lostBytes, "congestion_marks": r.control.marks,
		"in_flight": stats.InFlight, "lost_total": stats.PacketsLost, "spurious_total": stats.SpuriousLosses,
		"smoothed_us": stats.SmoothedRTT.Microseconds(), "min_us": stats.MinRTT.Microseconds(),
		"pto_us": path.PTO().Microseconds(), "ecn": stats.ECN, "black_hole": path.BlackHole(),
		"delivered_bytes": r.control.deliveredBytes, "held_back": r.engine.HeldBack() != reliability.ClassNone,
		"rate":        r.engine.Conditions(r.now).Rate,
		"deadline_us": deadlineAnswer(r.engine.Deadline()),
	}
	r.traffic.log = trafficLog{}
	r.control.lostBytes = 0
	r.control.marks = 0
	r.control.deliveredBytes = 0
	return observed
}

func checkEngine(c struct {
	Config engineConfig
	Script timedScript
}) error {
	type sized struct {
		Size uint16 `vector:"size"`
	}
	var r engineRig
	r.init(c.Config)
	e := &r.engine
	return c.Script.run(&r.now, map[string]check{
		"send":    kind(r.send),
		"ack":     kind(r.ack),
		"receive": do(r.receive),
		"handshake": do(func(op struct {
			RTT micros `vector:"rtt_us"`
		}) {
			e.Path().SampleRTT(r.now, op.RTT.duration())
		}),
		"rate_cap": do(func(op struct {
			Rate int64 `vector:"rate"`
		}) {
			e.Path().SetRateCap(op.Rate)
		}),
		"size_probe":  do(func(op sized) { r.traffic.sendProbe(e, r.now, int(op.Size)) }),
		"packet_size": do(func(op sized) { e.Path().SetPacketSize(int(op.Size)) }),
		"ping":        do(func(struct{}) { e.Ping() }),
		"pause":       do(func(struct{}) { e.Pause(true) }),
		"unpause":     do(func(struct{}) { e.Pause(false) }),
		"outage":      do(func(struct{}) { e.PathChanged(r.now, reliability.PathOutage) }),
		"migrate":     do(func(struct{}) { e.PathChanged(r.now, reliability.PathMigrated) }),
	}, r.observe)
}
