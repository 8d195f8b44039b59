package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// endSettings are the parameters of one end, by their names in the extended profile.
type endSettings struct {
	MaxEventSize *int32 `vector:"max_event_size"`
	Buffer       *int32 `vector:"buffer"`
	FirstCredit  *int32 `vector:"first_credit"`
	MaxCredit    *int32 `vector:"max_credit"`
	MaxStreams   *int32 `vector:"max_streams"`
}

// orZero returns the value of an optional field.
func orZero[T any](field *T) T { return *cmp.Or(field, new(T)) }

func (s endSettings) limits() channel.Limits {
	return channel.Limits{
		MaxEventSize: int(orZero(s.MaxEventSize)),
		Buffer:       int(orZero(s.Buffer)),
		FirstCredit:  int(orZero(s.FirstCredit)),
		MaxCredit:    int(orZero(s.MaxCredit)),
	}
}

type scriptCase struct {
	A     *endSettings `vector:"a"`
	B     *endSettings `vector:"b"`
	Steps []object     `vector:"steps"`
}

// An endConfig describes one end of a case.
type endConfig struct {
	own, peer endSettings
	server    bool
	sessions  bool // the script has one of sessionOps
}

func (c endConfig) streams() channel.StreamsConfig {
	return channel.StreamsConfig{Server: c.server, MaxStreams: int(orZero(c.own.MaxStreams)), PeerMaxStreams: int(orZero(c.peer.MaxStreams))}
}

// A carrierMaker makes one end in one profile.
type carrierMaker func(endConfig) (carrier, error)

func v1End(c endConfig) (carrier, error) { return newSessionCarrier(c, true), nil }

func extendedEnd(c endConfig) (carrier, error) {
	if c.sessions {
		return newSessionCarrier(c, false), nil
	}
	endpoint, err := channel.NewEndpoint(channel.EndpointConfig{
		PacketSize: endpointHeaderSize + defaultRoom,
		Limits:     c.own.limits(),
		Peer:       c.peer.limits().WithDefaults(),
		Streams:    new(c.streams()),
	})
	if err != nil {
		return nil, err
	}
	return endpointCarrier{setCalls{endpoint.Set()}, endpoint}, nil
}

// scriptKind makes the check of a kind that has one end, whose peer the script plays, or two.
func scriptKind(makeCarrier carrierMaker, ends int) check {
	return kind(func(c scriptCase) error { return runScript(c, makeCarrier, ends) })
}

func runScript(c scriptCase, makeCarrier carrierMaker, ends int) error {
	settings := [2]endSettings{orZero(c.A), orZero(c.B)}
	sessions := slices.ContainsFunc(c.Steps, func(step object) bool {
		name, _ := step["op"].(string)
		return sessionOps[name] != nil
	})
	var link scriptLink
	for i := range ends {
		made, err := makeCarrier(endConfig{own: settings[i], peer: settings[1-i], server: i == 1, sessions: sessions})
		if err != nil {
			return err
		}
		link.add(made)
	}
	return eachStep(c.Steps, link.runStep)
}

// A scriptOp carries out one step at one end, and returns its answer, or nil if it has none.
type scriptOp func(*scriptEnd, object) (object, error)

// channelOp makes a scriptOp of a function whose argument declares the step's fields.
func channelOp[T any](run func(*scriptEnd, T) (object, error)) scriptOp {
	return func(e *scriptEnd, step object) (object, error) {
		fields, err := decode[T](step)
		if err != nil {
			return nil, err
		}
		return run(e, fields)
	}
}

var scriptOps = map[string]scriptOp{
	"wait":    channelOp((*scriptEnd).wait),
	"faults":  channelOp((*scriptEnd).setFaults),
	"receive": channelOp((*scriptEnd).receiveFrame),
	"ack":     channelOp((*scriptEnd).acknowledge),
	"end":     channelOp((*scriptEnd).end),
	"losses":  channelOp((*scriptEnd).losses),
	"trim":    channelOp((*scriptEnd).trim),
	"state":   channelOp((*scriptEnd).state),

	"open":        channelOp((*scriptEnd).open),
	"accept":      channelOp((*scriptEnd).accept),
	"reliable":    channelOp((*scriptEnd).setReliable),
	"unreliable":  channelOp((*scriptEnd).setUnreliable),
	"priority":    channelOp((*scriptEnd).setPriority),
	"send":        channelOp((*scriptEnd).send),
	"recv_any":    channelOp((*scriptEnd).recvAny),
	"recv":        channelOp((*scriptEnd).recv),
	"close":       channelOp((*scriptEnd).closeChannel),
	"close_write": channelOp((*scriptEnd).closeWrite),
	"progress":    channelOp((*scriptEnd).progress),
	"receipts":    channelOp((*scriptEnd).receipts),

	"stream_open":   channelOp((*scriptEnd).openStream),
	"stream_accept": channelOp((*scriptEnd).acceptStreams),
	"stream_write":  channelOp((*scriptEnd).writeStream),
	"stream_read":   channelOp((*scriptEnd).readStream),
	"stream_end":    channelOp((*scriptEnd).endStream),
	"stream_state":  channelOp((*scriptEnd).streamState),

	"writer": channelOp((*scriptEnd).startWriter),
	"reader": channelOp((*scriptEnd).startReader),
	"tally":  channelOp((*scriptEnd).tally),

	"sent_packets": channelOp((*scriptEnd).sentPackets),
	"sent_frames":  channelOp((*scriptEnd).sentFrames),
	"sent_ack":     channelOp((*scriptEnd).sentAck),
	"sent_items":   channelOp((*scriptEnd).sentItems),
	"sent_pieces":  channelOp((*scriptEnd).sentPieces),
	"sent_acks":    channelOp((*scriptEnd).sentAcks),
	"sent_shares":  channelOp((*scriptEnd).sentShares),
}

func (l *scriptLink) runStep(step object) error {
	head, err := decode[struct {
		Op     string  `vector:"op"`
		At     *string `vector:"at"`
		Expect *object `vector:"expect"`
	}](step)
	if err != nil {
		return err
	}
	run, ok := scriptOps[head.Op]
	if !ok {
		run, ok = sessionOps[head.Op]
	}
	if !ok {
		return unknownOperation(head.Op)
	}
	i := slices.Index([]string{"a", "b"}[:len(l.ends)], cmp.Or(orZero(head.At), "a"))
	if i < 0 {
		return at("at", errors.New("this kind has no such end"))
	}
	answer, err := run(l.ends[i], step)
	if err != nil {
		return err
	}
	return at("expect", matchFields(answer, orZero(head.Expect)))
}

var errScriptReset = errors.New("the script reset the link")

var channelErrorNames = []struct {
	err  error
	name string
}{
	{channel.ErrWouldBlock, "would_block"},
	{channel.ErrClosed, "closed"},
	{channel.ErrClosedByPeer, "closed_by_peer"},
	{channel.ErrEventTooLarge, "too_large"},
	{channel.ErrReservedType, "reserved_type"},
	{channel.ErrUnanswered, "unanswered"},
	{channel.ErrViolation, "violation"},
	{wire.ErrMalformed, "malformed"},
	{io.EOF, "eof"},
	{errors.ErrUnsupported, "unsupported"},
	{errScriptReset, "reset"},
}

// channelErrorName returns what the vectors call an error, or "" for none.
func channelErrorName(err error) string {
	if err == nil {
		return ""
	}
	if abort, ok := errors.AsType[*channel.StreamError](err); ok {
		if abort.Remote {
			return fmt.Sprint("aborted_by_peer ", abort.Code)
		}
		return fmt.Sprint("aborted ", abort.Code)
	}
	for _, known := range channelErrorNames {
		if errors.Is(err, known.err) {
			return known.name
		}
	}
	return err.Error()
}

func errorAnswer(err error) object { return object{"error": channelErrorName(err)} }
