package conformance

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	scriptLinkDelay = 10 * time.Millisecond
	scriptLateDelay = 35 * time.Millisecond

	// maxScriptWork bounds the packets, wake-ups and calls of one step, so that a layer that
	// spins fails its case. It thereby bounds the queues of the link too.
	maxScriptWork = 100_000
)

var errSpinning = fmt.Errorf("the step took over %d packets, wake-ups or calls", maxScriptWork)

// A scriptLink holds the ends of one case, and their virtual clock.
type scriptLink struct {
	now  time.Duration
	ends []*scriptEnd
}

// A scriptEnd is one end, with the application that the script plays there.
type scriptEnd struct {
	carrier
	link *scriptLink
	peer *scriptEnd // nil if the script plays the peer

	opened  map[uint8]*channel.Channel
	streams map[uint64]*channel.Stream
	writers []*scriptWriter
	readers []*scriptReader

	room     int // the most plaintext in a packet
	faults   linkFaults
	counted  uint32           // packets sent since the faults were set
	inbound  []packetUnderWay // by time of arrival
	sent     []plainPacket    // during the latest wait
	sentEnd  uint64           // one past the highest number sent
	received uint64           // the same of the packets that the script has passed in
	err      error            // the first that a packet of the other end caused
}

type packetUnderWay struct {
	plainPacket
	arrival time.Duration
}

func (l *scriptLink) add(c carrier) {
	e := &scriptEnd{carrier: c, link: l, room: defaultRoom, opened: map[uint8]*channel.Channel{}, streams: map[uint64]*channel.Stream{}}
	if len(l.ends) > 0 {
		e.peer = l.ends[0]
		e.peer.peer = e
	}
	l.ends = append(l.ends, e)
}

// linkFaults name the packets of one end by their place, from 1.
type linkFaults struct {
	Drop           *[]uint32 `vector:"drop"`
	DropEvery      *uint32   `vector:"drop_every"`
	DuplicateEvery *uint32   `vector:"duplicate_every"`
	DelayEvery     *uint32   `vector:"delay_every"`
}

func (e *scriptEnd) setFaults(faults linkFaults) (object, error) {
	e.faults = faults
	e.counted = 0
	return nil, nil
}

// carry puts a packet on its way to the other end.
func (e *scriptEnd) carry(p plainPacket) {
	e.counted++
	hits := func(every *uint32) bool { return orZero(every) > 0 && e.counted%*every == 0 }
	if e.peer == nil || hits(e.faults.DropEvery) || slices.Contains(orZero(e.faults.Drop), e.counted) {
		return
	}
	if hits(e.faults.DuplicateEvery) {
		e.peer.expect(p, scriptLateDelay)
	}
	if hits(e.faults.DelayEvery) {
		e.peer.expect(p, scriptLateDelay)
	} else {
		e.peer.expect(p, scriptLinkDelay)
	}
}

func (e *scriptEnd) expect(p plainPacket, delay time.Duration) {
	arrival := e.link.now + delay
	i := len(e.inbound)
	for i > 0 && e.inbound[i-1].arrival > arrival {
		i--
	}
	e.inbound = slices.Insert(e.inbound, i, packetUnderWay{p, arrival})
}

func milliseconds32(n uint32) time.Duration { return time.Duration(n) * time.Millisecond }

// wait lets time pass at both ends, from each deadline or arrival to the next.
func (e *scriptEnd) wait(step struct {
	Duration uint32 `vector:"ms"`
}) (object, error) {
	l := e.link
	until := l.now + milliseconds32(step.Duration)
	for _, end := range l.ends {
		end.sent = nil
	}
	for range maxScriptWork {
		next := reliability.Never
		for _, end := range l.ends {
			if err := end.work(); err != nil {
				return nil, err
			}
		}
		for _, end := range l.ends {
			next = min(next, end.deadline())
			if len(end.inbound) > 0 {
				next = min(next, end.inbound[0].arrival)
			}
		}
		if next > until {
			l.now = until
			return nil, nil
		}
		l.now = max(l.now, next)
	}
	return nil, errSpinning
}

// work does all that is due at one end.
func (e *scriptEnd) work() error {
	now := e.link.now
	for len(e.inbound) > 0 && e.inbound[0].arrival <= now {
		if err := e.receive(now, e.inbound[0].plainPacket); e.err == nil {
			e.err = err
		}
		e.inbound = e.inbound[1:]
	}
	for len(e.sent) < maxScriptWork {
		e.runApplication()
		p, ok := e.pull(now)
		if !ok {
			return nil
		}
		if len(p.body) > e.room {
			return fmt.Errorf("a packet has %d bytes of plaintext, and the limit is %d", len(p.body), e.room)
		}
		e.sent = append(e.sent, p)
		e.sentEnd = p.number + 1
		e.carry(p)
	}
	return errSpinning
}

// receiveFrame passes in a packet of the peer that the script plays.
func (e *scriptEnd) receiveFrame(step struct {
	Frame    []byte  `vector:"frame"`
	Zeros    *uint32 `vector:"zeros"`
	Number   *uint32 `vector:"packet"`
	Fragment *bool   `vector:"fragment"`
}) (object, error) {
	if orZero(step.Zeros) > maxScriptSize {
		return nil, at("zeros", errScriptSize)
	}
	p := plainPacket{number: e.received, fragment: orZero(step.Fragment), body: append(step.Frame, make([]byte, orZero(step.Zeros))...)}
	if step.Number != nil {
		p.number = uint64(*step.Number)
	}
	e.received = max(e.received, p.number+1)
	return errorAnswer(e.receive(e.link.now, p)), nil
}

// acknowledge passes in an ACK of the extended profile for every packet sent so far.
func (e *scriptEnd) acknowledge(struct{}) (object, error) {
	if e.sentEnd == 0 {
		return nil, errors.New("no packet has been sent")
	}
	frame := wire.AppendAck([]byte{0}, 0, []reliability.Range{{End: e.sentEnd}})
	e.received++
	return nil, e.receive(e.link.now, plainPacket{number: e.received - 1, body: frame})
}

// end ends the connection at this end.
func (e *scriptEnd) end(struct{}) (object, error) {
	e.channels().Close(nil)
	return nil, nil
}

func (e *scriptEnd) state(struct{}) (object, error) {
	return object{"flushed": e.flushed(), "error": channelErrorName(e.err)}, nil
}

// losses lists what was given up, and no call has reported.
func (e *scriptEnd) losses(struct{}) (object, error) {
	listed := []string{}
	if joined, ok := e.channels().Undelivered().(interface{ Unwrap() []error }); ok {
		for _, err := range joined.Unwrap() {
			if loss, ok := errors.AsType[*channel.UndeliveredError](err); ok {
				listed = append(listed, fmt.Sprintf("channel %d %d-%d", loss.Channel, loss.First, loss.First+loss.Count))
			}
			if loss, ok := errors.AsType[*channel.UndeliveredStreamsError](err); ok {
				listed = append(listed, fmt.Sprintf("streams %d bytes %d", loss.Streams, loss.Bytes))
			}
		}
	}
	return object{"losses": listed}, nil
}

// trim frees idle storage, which must change no later answer.
func (e *scriptEnd) trim(struct{}) (object, error) {
	e.channels().Memory().Trim()
	return nil, nil
}
