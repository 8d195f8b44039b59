package reliability

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// FuzzController drives the default controller with calls in any order, through its own
// methods or through the events of Congestion, and checks its limits after each.
func FuzzController(f *testing.F) {
	for seed := range uint64(64) {
		random := rand.New(rand.NewPCG(seed, 0))
		script := make([]byte, 4000)
		for i := range script {
			script[i] = byte(random.Uint32())
		}
		f.Add(seed%2 == 0, script)
	}
	f.Fuzz(func(t *testing.T, byEvents bool, script []byte) {
		d := controllerDriver{packetSize: defaultPacketSize}
		d.tell(PathStarted, 0)
		step := d.call
		if byEvents {
			step = d.event
		}
		for ; len(script) >= 2; script = script[2:] {
			step(script[0], script[1])
			if err := d.check(); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// A controllerDriver turns pairs of bytes into the calls of a sender.
type controllerDriver struct {
	c          controllerEvents
	now        time.Duration
	flight     []Outcome
	inFlight   int
	packetSize int
	rateCap    int64
}

// scaled spreads n over the range from 0 to most, evenly in its logarithm.
func scaled(n byte, most float64) int64 { return int64(math.Pow(most+1, float64(n)/255)) - 1 }

// pass lets time go by: most often a part of a round trip, and now and then up to a day.
func (d *controllerDriver) pass(op, n byte) {
	if op < 240 {
		d.now += time.Duration(n) * 100 * time.Microsecond
	} else {
		d.now += time.Duration(scaled(n, float64(24*time.Hour)))
	}
}

// sizeOf returns a full packet's size most often, and otherwise any up to a megabyte.
func (d *controllerDriver) sizeOf(op, n byte) int {
	if op < 224 {
		return d.packetSize
	}
	return int(scaled(n, 1<<20)) + 1
}

// take removes up to eight packets from flight, most often the oldest.
func (d *controllerDriver) take(n byte) []Outcome {
	count := min(int(n%8)+1, len(d.flight))
	var taken []Outcome
	if n < 224 {
		taken = d.flight[:count]
		d.flight = d.flight[count:]
	} else {
		rest := len(d.flight) - count
		taken = d.flight[rest:]
		d.flight = d.flight[:rest:rest]
	}
	for i := range taken {
		d.inFlight -= taken[i].Size
	}
	return taken
}

// call makes one call of Controller's own methods.
func (d *controllerDriver) call(op, n byte) {
	c := &d.c.Controller
	switch op % 16 {
	case 0, 1, 2:
		d.pass(op, n)
	case 3, 4, 5, 6:
		size := d.sizeOf(op, n)
		for range n%8 + 1 {
			d.flight = append(d.flight, outcomeOf(size, c.Sent(d.now, size)))
			d.inFlight += size
		}
	case 7, 8, 9, 10:
		taken := d.take(n)
		for i := range taken {
			c.Acked(d.now, taken[i].Size, taken[i].stamp(), op >= 224)
		}
		c.Update(d.now)
	case 11:
		taken := d.take(n)
		for i := range taken {
			c.Lost(taken[i].Size, taken[i].stamp())
		}
	case 12:
		taken := d.take(n)
		for i := range taken {
			c.Discard(taken[i].Size)
		}
	case 13:
		c.Update(d.now)
	case 14:
		c.Idle()
	default:
		d.configure(op, n)
	}
}

func outcomeOf(size int, s Stamp) Outcome {
	o := Outcome{SentAt: s.at, Size: size}
	if s.limited {
		o.Tag |= tagLimited
	}
	if s.belowRate {
		o.Tag |= tagBelowRate
	}
	return o
}

// event passes one event of Congestion.
func (d *controllerDriver) event(op, n byte) {
	switch op % 16 {
	case 0, 1, 2:
		d.pass(op, n)
	case 3, 4, 5, 6:
		d.send(d.sizeOf(op, n), int(n%8)+1, op%16 == 6)
	case 7, 8, 9, 10, 11:
		d.acknowledge(op, n)
	case 12:
		lost := d.take(n)
		for i := range lost {
			lost[i].FollowsLoss = i > 0 || op >= 128
		}
		d.c.OnAck(&AckEvent{Now: d.now, Lost: lost, InFlight: d.inFlight})
	case 13:
		d.take(n)
		d.tell([]PathEventKind{PathTimeout, PathOutage}[op/224], 0)
	case 14:
		d.tell(PathIdle, 0)
	default:
		d.configure(op, n)
	}
}

func (d *controllerDriver) send(size, count int, inParts bool) {
	for range count {
		if inParts && size > d.packetSize {
			d.c.OnSent(SentEvent{Now: d.now, Began: d.now, InFlight: d.inFlight})
		}
		o := Outcome{SentAt: d.now, Size: size}
		d.inFlight += size
		d.c.OnSent(SentEvent{Now: d.now, Began: d.now, Size: size, InFlight: d.inFlight, Tag: &o.Tag})
		d.flight = append(d.flight, o)
	}
}

// acknowledge passes an ACK, whose marks and delay need not be honest.
func (d *controllerDriver) acknowledge(op, n byte) {
	e := AckEvent{Now: d.now, Delivered: d.take(n)}
	e.InFlight = d.inFlight
	switch op / 16 {
	case 0:
		e.Marked = len(e.Delivered)
	case 1:
		e.AfterOutage = true
	case 2, 3:
		e.AckDelay = time.Duration(scaled(n, float64(time.Second)))
	default:
	}
	for i := range e.Delivered {
		e.Delivered[i].Ambiguous = op/16 == 4
		e.Delivered[i].Spurious = op/16 == 5
	}
	d.c.OnAck(&e)
}

// configure changes a setting, or moves to a new path.
func (d *controllerDriver) configure(op, n byte) {
	switch op / 16 {
	case 0, 1:
		d.packetSize = int(scaled(n, math.MaxUint16)) + 1
		d.tell(PathPacketSize, 0)
	case 2:
		d.rateCap = scaled(n, 1<<62)
		d.tell(PathUpdated, 0)
	case 3:
		d.flight = nil
		d.inFlight = 0
		d.tell(PathMigrated, 0)
	default:
		d.tell(PathUpdated, time.Duration(scaled(n, float64(time.Hour))))
	}
}

func (d *controllerDriver) tell(kind PathEventKind, rtt time.Duration) {
	d.c.OnPath(PathEvent{
		Kind: kind, PacketSize: d.packetSize, InFlight: d.inFlight, InitialWindow: initialPackets * d.packetSize,
		MinRTT: rtt, Timeouts: len(d.flight)%4 + 1, RateCap: d.rateCap,
	})
}

func (d *controllerDriver) check() error {
	c := &d.c.Controller
	lowest, highest := int64(minRate), int64(maxRate)
	if d.rateCap > 0 {
		lowest = min(lowest, d.rateCap)
		highest = min(highest, d.rateCap)
	}
	// A NaN or an infinity would be hidden by the conversion to an integer.
	sum := c.rate + c.backoff.share + c.backoff.resumeRate + c.meter.rate() + c.meter.last +
		c.loss.random() + float64(c.loss.surplus+c.backoff.drainGain)
	switch {
	case math.IsNaN(sum) || math.IsInf(sum, 0):
		return fmt.Errorf("the model is not finite: %+v", *c)
	case c.Window() < minPackets*d.packetSize || c.Window() > maxWindow:
		return fmt.Errorf("the window is %d: %+v", c.Window(), *c)
	case c.PacingRate() < lowest || c.PacingRate() > highest:
		return fmt.Errorf("the pacing rate is %d: %+v", c.PacingRate(), *c)
	case c.Bandwidth() < 0:
		return fmt.Errorf("the bandwidth is %d: %+v", c.Bandwidth(), *c)
	case c.InFlight() != d.inFlight:
		return fmt.Errorf("%d bytes are in flight, and not %d", c.InFlight(), d.inFlight)
	}
	return nil
}
