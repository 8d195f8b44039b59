package conformance

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

// This file has the steps that look at what an end sent during the latest wait. All but
// sent_packets leave out how it was packed and how often it was repeated.

func (e *scriptEnd) sentPackets(struct{}) (object, error) {
	packets := []string{}
	for _, p := range e.sent {
		packets = append(packets, hex.EncodeToString(p.body))
	}
	return object{"packets": packets}, nil
}

// wholeFrames returns the frames that were sent, with their fragments joined.
func (e *scriptEnd) wholeFrames() ([][]byte, error) {
	var frames [][]byte
	var joiner reassembly.Reassembler
	joiner.Init(reassembly.Config{})
	for _, p := range e.sent {
		if !p.fragment {
			frames = append(frames, p.body)
			continue
		}
		frame, err := joiner.Add(0, p.body)
		if errors.Is(err, reassembly.ErrMalformed) {
			return nil, err
		}
		if frame != nil {
			frames = append(frames, slices.Clone(frame))
		}
		joiner.Release()
	}
	return frames, nil
}

func (e *scriptEnd) v1Frames() ([]wire.Frame, error) {
	whole, err := e.wholeFrames()
	frames := make([]wire.Frame, len(whole))
	for i := 0; i < len(whole) && err == nil; i++ {
		frames[i], err = wire.ParseFrame(whole[i])
	}
	return frames, err
}

func (e *scriptEnd) items() ([]wire.Item, error) {
	whole, err := e.wholeFrames()
	var items []wire.Item
	for i := 0; i < len(whole) && err == nil; i++ {
		var more []wire.Item
		more, err = wire.ParseItems(nil, whole[i])
		items = append(items, more...)
	}
	return items, err
}

// joinSpans returns the union of [start, end) pairs, in ascending order.
func joinSpans(spans [][2]uint64) [][2]uint64 {
	slices.SortFunc(spans, func(a, b [2]uint64) int { return cmp.Compare(a[0], b[0]) })
	joined := [][2]uint64{}
	for _, s := range spans {
		if last := len(joined) - 1; last >= 0 && s[0] <= joined[last][1] {
			joined[last][1] = max(joined[last][1], s[1])
		} else if s[0] < s[1] {
			joined = append(joined, s)
		}
	}
	return joined
}

// sentFrames tells of the v1 frames that had events.
func (e *scriptEnd) sentFrames(step onChannel) (object, error) {
	frames, err := e.v1Frames()
	var seqs [][2]uint64
	seen, sequenced, unsequenced := map[uint32]bool{}, 0, 0
	for _, f := range frames {
		events := len(slices.Collect(f.Events()))
		switch {
		case f.Channel != step.Channel || events == 0:
		case f.Seq == 0:
			unsequenced += events
		case !seen[f.Seq]:
			seen[f.Seq] = true
			sequenced += events
			seqs = append(seqs, [2]uint64{uint64(f.Seq), uint64(f.Seq) + 1})
		}
	}
	return object{"seqs": joinSpans(seqs), "sequenced": sequenced, "unsequenced": unsequenced}, err
}

// sentAck tells of the last v1 ACK.
func (e *scriptEnd) sentAck(step onChannel) (object, error) {
	frames, err := e.v1Frames()
	var last wire.Frame
	for _, f := range frames {
		if f.Channel == step.Channel && f.AckSeq != 0 {
			last = f
		}
	}
	return object{"ack_seq": last.AckSeq, "ack_bitmap": strconv.FormatUint(last.AckBitmap, 10), "open": last.Window > 0}, err
}

// sentItems lists the different items of one field, in the order of their first sending.
func (e *scriptEnd) sentItems(step struct {
	Field   uint8  `vector:"field"`
	Channel *uint8 `vector:"channel"`
}) (object, error) {
	items, err := e.items()
	listed := []string{}
	for _, it := range items {
		if uint8(it.Kind) != step.Field || step.Channel != nil && it.Channel != *step.Channel {
			continue
		}
		if text := hex.EncodeToString(it.Append(nil)); !slices.Contains(listed, text) {
			listed = append(listed, text)
		}
	}
	return object{"items": listed}, err
}

// A sentPiece is a Piece or a StreamPiece.
type sentPiece struct {
	flow   string // such as "channel 3"
	offset uint64
	size   uint64
}

func (e *scriptEnd) pieces() ([]sentPiece, error) {
	items, err := e.items()
	var pieces []sentPiece
	for _, it := range items {
		switch it.Kind {
		case wire.ItemPiece:
			pieces = append(pieces, sentPiece{fmt.Sprint("channel ", it.Channel), it.Value, uint64(len(it.Data))})
		case wire.ItemStreamPiece:
			p, err := wire.ParseStreamPiece(it.Data)
			if err != nil {
				return nil, err
			}
			pieces = append(pieces, sentPiece{fmt.Sprint("stream ", p.ID), p.Offset, uint64(len(p.Data))})
		default:
		}
	}
	return pieces, err
}

func (e *scriptEnd) sentPieces(struct{}) (object, error) {
	pieces, err := e.pieces()
	spans := map[string][][2]uint64{}
	for _, p := range pieces {
		if p.size > 0 {
			spans[p.flow] = append(spans[p.flow], [2]uint64{p.offset, p.offset + p.size})
		}
	}
	listed := []string{}
	for _, flow := range slices.Sorted(maps.Keys(spans)) {
		for _, s := range joinSpans(spans[flow]) {
			listed = append(listed, fmt.Sprintf("%s %d-%d", flow, s[0], s[1]))
		}
	}
	return object{"pieces": listed}, err
}

// sentAcks tells which of some packets any ACK of the extended profile named.
func (e *scriptEnd) sentAcks(step struct {
	Packets []uint64 `vector:"packets"`
}) (object, error) {
	items, err := e.items()
	acked := make([]bool, len(step.Packets))
	for _, it := range items {
		if it.Kind != wire.ItemAck {
			continue
		}
		for start, end := range it.AckRanges() {
			for i, number := range step.Packets {
				acked[i] = acked[i] || start <= number && number < end
			}
		}
	}
	return object{"acked": acked}, err
}

// sentShares tells how the first bytes of pieces were shared out, to the nearest tenth.
func (e *scriptEnd) sentShares(step struct {
	Bytes uint32 `vector:"bytes"`
}) (object, error) {
	pieces, err := e.pieces()
	if err != nil {
		return nil, err
	}
	total, left, sizes := uint64(step.Bytes), uint64(step.Bytes), map[string]uint64{}
	for _, p := range pieces {
		sizes[p.flow] += min(p.size, left)
		left -= min(p.size, left)
	}
	if left > 0 || total == 0 {
		return nil, at("bytes", errors.New("want from 1 to as many as were sent"))
	}
	tenths := object{}
	for flow, size := range sizes {
		if share := (10*size + total/2) / total; share > 0 {
			tenths[flow] = share
		}
	}
	return object{"tenths": tenths}, nil
}
