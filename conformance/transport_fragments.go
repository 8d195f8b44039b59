package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

type fragmentCountAnswer struct {
	PayloadSize  int `json:"payload_size"`
	MaxFrameSize int `json:"max_frame_size"`
	Count        int `json:"count"`
}

func answerFragmentCount(c struct {
	PacketSize uint16 `vector:"max_packet_size"`
	FrameSize  int32  `vector:"frame_size"`
}) (fragmentCountAnswer, error) {
	if c.PacketSize != 0 && c.PacketSize <= fragmentOverhead {
		return fragmentCountAnswer{}, at("max_packet_size", fmt.Errorf("must be 0 or above %d", fragmentOverhead))
	}
	f := transport.NewFragmenter(int(c.PacketSize))
	return fragmentCountAnswer{PayloadSize: f.PayloadSize(), MaxFrameSize: f.MaxFrameSize(), Count: f.Count(int(c.FrameSize))}, nil
}

// fragmentRun describes fragments of one frame, so that a large frame takes little room in a file.
// Fragment i has Size bytes, which are all i modulo 251.
type fragmentRun struct {
	FrameID uint32 `vector:"frame_id"`
	Count   uint16 `vector:"count"`
	First   uint16 `vector:"first"`
	Last    uint16 `vector:"last"`
	Size    uint16 `vector:"size"`
}

type partialsAnswer struct {
	Result    string    `json:"result,omitempty"`
	FrameHash hexAnswer `json:"frame_hash,omitempty"`
	Deadline  msAnswer  `json:"deadline_ms"`
}

func startPartials(c struct {
	MaxIncomplete uint16  `vector:"max_incomplete"`
	MaxBytes      int32   `vector:"max_bytes"`
	MaxFrameSize  int32   `vector:"max_frame_size"`
	Expiry        msInput `vector:"expiry_ms"`
}) (func(timedOperation) (partialsAnswer, error), error) {
	reassembler := new(transport.Reassembler)
	reassembler.Init(transport.ReassemblerConfig{
		MaxIncomplete: int(c.MaxIncomplete),
		MaxBytes:      int(c.MaxBytes),
		MaxFrameSize:  int(c.MaxFrameSize),
		Expiry:        c.Expiry.duration(),
	})
	return func(s timedOperation) (answer partialsAnswer, err error) {
		switch s.Op {
		case "add":
			err = withFields(s.Fields, func(run fragmentRun) { answer = run.addTo(reassembler, s.At.duration()) })
		case "expire":
			reassembler.Expire(s.At.duration())
		case "drop_stale":
			reassembler.DropStale(s.At.duration())
		case "reset":
			reassembler.Reset()
		default:
			err = unknownOperation(s.Op)
		}
		answer.Deadline = msAnswer(reassembler.Deadline())
		return answer, err
	}, nil
}

// addTo adds the fragments in turn, until one is refused or completes the frame.
func (run fragmentRun) addTo(r *transport.Reassembler, now time.Duration) partialsAnswer {
	for i := int(run.First); i <= int(run.Last); i++ {
		fragment := bytes.Repeat([]byte{byte(i % 251)}, wire.FragmentHeaderSize+int(run.Size))
		wire.FragmentHeader{FrameID: run.FrameID, Index: uint16(i), Count: run.Count}.Put(fragment)
		frame, err := r.Add(now, fragment)
		switch {
		case errors.Is(err, transport.ErrDuplicate):
			return partialsAnswer{Result: "duplicate"}
		case errors.Is(err, transport.ErrNoRoom):
			return partialsAnswer{Result: "no_room"}
		case errors.Is(err, transport.ErrFrameTooLarge):
			return partialsAnswer{Result: "too_large"}
		case err != nil:
			return partialsAnswer{Result: "malformed"}
		case frame != nil:
			hash := crypto.Hash(frame)
			return partialsAnswer{Result: "whole", FrameHash: hash[:]}
		}
	}
	return partialsAnswer{Result: "held"}
}
