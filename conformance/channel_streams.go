package conformance

import (
	"encoding/hex"
	"errors"

	"github.com/wiresocket-go/stack/channel"
)

// This file has the steps that call a stream.

var errNoStreams = errors.New("plain v1 has no streams")

type onStream struct {
	Stream uint64 `vector:"stream"`
}

func (e *scriptEnd) stream(id uint64) (*channel.Stream, error) {
	if e.streams[id] == nil {
		return nil, at("stream", errors.New("it has been neither opened nor accepted"))
	}
	return e.streams[id], nil
}

func (e *scriptEnd) openStream(struct{}) (object, error) {
	table := e.channels().Streams()
	if table == nil {
		return nil, errNoStreams
	}
	ready := table.CanOpen()
	s, err := table.Open()
	if ready == errors.Is(err, channel.ErrWouldBlock) {
		return nil, errors.New("CanOpen and Open disagree")
	}
	if err != nil {
		return errorAnswer(err), nil
	}
	e.streams[s.ID()] = s
	return object{"stream": s.ID()}, nil
}

func (e *scriptEnd) acceptStreams(struct{}) (object, error) {
	table, ids := e.channels().Streams(), []uint64{}
	if table == nil {
		return nil, errNoStreams
	}
	for table.CanAccept() && len(ids) < maxScriptWork {
		s := table.Accept()
		e.streams[s.ID()] = s
		ids = append(ids, s.ID())
	}
	return object{"streams": ids}, nil
}

func (e *scriptEnd) writeStream(step struct {
	Stream uint64 `vector:"stream"`
	Data   []byte `vector:"data"`
}) (object, error) {
	s, err := e.stream(step.Stream)
	if err != nil {
		return nil, err
	}
	n, err := s.Write(step.Data)
	return object{"written": n, "error": channelErrorName(err)}, nil
}

func (e *scriptEnd) readStream(step onStream) (object, error) {
	s, err := e.stream(step.Stream)
	if err != nil {
		return nil, err
	}
	var data []byte
	space := make([]byte, 3) // small, so that reads end inside pieces
	for range maxScriptWork {
		n, err := s.Read(space)
		data = append(data, space[:n]...)
		if err != nil {
			return object{"data": hex.EncodeToString(data), "error": channelErrorName(err)}, nil
		}
	}
	return nil, errSpinning
}

func (e *scriptEnd) endStream(step struct {
	Stream uint64  `vector:"stream"`
	Ending uint8   `vector:"ending"`
	Code   *uint64 `vector:"code"`
}) (object, error) {
	s, err := e.stream(step.Stream)
	if err != nil {
		return nil, err
	}
	switch step.Ending {
	case 1:
		return errorAnswer(s.CloseWrite()), nil
	case 2:
		return errorAnswer(s.Close()), nil
	case 3:
		return errorAnswer(s.Abort(orZero(step.Code))), nil
	default:
		return nil, at("ending", errors.New("want 1, 2 or 3"))
	}
}

func (e *scriptEnd) streamState(step onStream) (object, error) {
	s, err := e.stream(step.Stream)
	if err != nil {
		return nil, err
	}
	return object{"written": s.Written(), "flush": channelErrorName(s.Flush(s.Written())), "error": channelErrorName(s.Err())}, nil
}
