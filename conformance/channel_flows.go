package conformance

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// This file has the writers and readers, which move bulk data while a script waits.

// maxScriptSize bounds the bytes that one step has the runner make up.
const maxScriptSize = 16 << 20

var errScriptSize = fmt.Errorf("a step may ask for at most %d bytes", maxScriptSize)

// A flowID names a channel or a stream.
type flowID struct {
	Channel *uint8  `vector:"channel"`
	Stream  *uint64 `vector:"stream"`
}

// A scriptFlow is a channel or a stream.
type scriptFlow struct {
	channel *channel.Channel
	stream  *channel.Stream
}

func (e *scriptEnd) flow(id flowID) (scriptFlow, error) {
	switch {
	case id.Stream != nil:
		s, err := e.stream(*id.Stream)
		return scriptFlow{stream: s}, err
	case id.Channel != nil:
		return scriptFlow{channel: e.channel(*id.Channel)}, nil
	default:
		return scriptFlow{}, missing("channel")
	}
}

// A scriptWriter acts as a sender that blocks: after a refusal it waits to be told of room.
type scriptWriter struct {
	scriptFlow
	data    []byte // what is left
	size    int    // of each event or write
	left    int    // how many events
	refused bool
	err     error
}

func (e *scriptEnd) startWriter(step struct {
	On    flowID
	Count uint16 `vector:"count"`
	Size  uint32 `vector:"size"`
}) (object, error) {
	f, err := e.flow(step.On)
	if err != nil {
		return nil, err
	}
	total := uint64(step.Count) * uint64(step.Size)
	if total > maxScriptSize {
		return nil, at("size", errScriptSize)
	}
	data := make([]byte, total)
	for i := range data {
		data[i] = byte(i % 251)
	}
	e.writers = append(e.writers, &scriptWriter{scriptFlow: f, data: data, size: int(step.Size), left: int(step.Count)})
	return nil, nil
}

func (w *scriptWriter) run() {
	if w.err != nil {
		return
	}
	var err error
	if w.stream != nil {
		err = w.writeBytes()
	} else {
		err = w.sendEvents()
	}
	w.refused = errors.Is(err, channel.ErrWouldBlock)
	if !w.refused {
		w.err = err
	}
}

func (w *scriptWriter) writeBytes() error {
	if w.refused && !w.stream.Writable() {
		return channel.ErrWouldBlock
	}
	for len(w.data) > 0 {
		n, err := w.stream.Write(w.data[:min(w.size, len(w.data))])
		w.data = w.data[n:]
		if err != nil || n == 0 {
			return err
		}
	}
	return nil
}

func (w *scriptWriter) sendEvents() error {
	if w.refused && !w.channel.Writable(w.size) {
		return channel.ErrWouldBlock
	}
	for ; w.left > 0; w.left-- {
		if err := w.channel.Send(wire.Event{Type: 1, Payload: w.data[:w.size]}); err != nil {
			return err
		}
		w.data = w.data[w.size:]
	}
	return nil
}

// A scriptReader reads whenever it is told of a result, and sums up what it gets.
type scriptReader struct {
	scriptFlow
	space  []byte
	events int
	bytes  int
	crc    uint32
	err    error
}

func (e *scriptEnd) startReader(id flowID) (object, error) {
	f, err := e.flow(id)
	if err != nil {
		return nil, err
	}
	e.readers = append(e.readers, &scriptReader{scriptFlow: f, space: make([]byte, 5000)})
	return nil, nil
}

func (r *scriptReader) run() {
	for r.err == nil && r.stream != nil && r.stream.Readable() {
		n, err := r.stream.Read(r.space)
		if n == 0 && err == nil {
			err = errSpinning
		}
		r.add(r.space[:n], err)
	}
	for r.err == nil && r.channel != nil && r.channel.Readable() {
		e, err := r.channel.Recv(r.space[:0])
		if err == nil {
			r.events++
		}
		r.add(e.Payload, err)
	}
}

func (r *scriptReader) add(data []byte, err error) {
	r.bytes += len(data)
	r.crc = crc32.Update(r.crc, crc32.IEEETable, data)
	r.err = err
}

func (e *scriptEnd) runApplication() {
	for _, r := range e.readers {
		r.run()
	}
	for _, w := range e.writers {
		e.setTime(e.link.now)
		w.run()
	}
}

func (e *scriptEnd) tally(id flowID) (object, error) {
	f, err := e.flow(id)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(e.readers, func(r *scriptReader) bool { return r.scriptFlow == f })
	if i < 0 {
		return nil, errors.New("no reader has been started there")
	}
	r := e.readers[i]
	return object{"events": r.events, "bytes": r.bytes, "crc32": r.crc, "error": channelErrorName(r.err)}, nil
}
