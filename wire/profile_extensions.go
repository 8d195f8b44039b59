package wire

import (
	"encoding/binary"
	"math"
)

// The numbers of the parameters. 9 is never assigned.
const (
	featuresField      = 10
	packetCeilingField = 11
	maxStreamsField    = 12
	refusalField       = 13
)

// A Refusal says why a response makes no session. Treat an unknown one as final.
type Refusal uint32

// The refusals.
const (
	RefusalOverloaded  Refusal = iota + 1 // the server is full, and may have room later
	RefusalPostQuantum                    // it requires the post-quantum exchange
	RefusalAES                            // it requires AES-256-GCM
)

// Extensions are the parameters beyond [Params], which follow those in a response or an
// attach. A peer that does not know them skips them. Each is omitted when zero.
type Extensions struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Features has a bit for each optional feature of its sender. A feature is in use if
	// both ends state it.
	Features uint32
	// PacketCeiling is the largest UDP payload to which packets may grow, in either direction.
	// Without it they stay within [Params.PacketSize].
	PacketCeiling uint32
	// MaxStreams is how many streams of its peer the sender holds at a time. Without it, 1,024.
	MaxStreams uint32
	// Refusal is only in a response, and only for an init with [OfferRefusal].
	Refusal Refusal
}

// Append appends the parameters to dst, which ends in a [Params] or an [Attach].
func (e *Extensions) Append(dst []byte) []byte {
	if e.Features != 0 {
		dst = binary.AppendUvarint(append(dst, featuresField<<3), uint64(e.Features))
	}
	if e.PacketCeiling != 0 {
		dst = binary.AppendUvarint(append(dst, packetCeilingField<<3), uint64(e.PacketCeiling))
	}
	if e.MaxStreams != 0 {
		dst = binary.AppendUvarint(append(dst, maxStreamsField<<3), uint64(e.MaxStreams))
	}
	if e.Refusal != 0 {
		dst = binary.AppendUvarint(append(dst, refusalField<<3), uint64(e.Refusal))
	}
	return dst
}

// ParseExtensions reads the same bytes as [ParseParams], and skips what it does not know.
func ParseExtensions(b []byte) (Extensions, error) {
	var e Extensions
	for len(b) > 0 {
		f, rest, err := parseField(b)
		if err != nil {
			return Extensions{}, err
		}
		b = rest
		switch bounded := uint32(min(f.Value, math.MaxUint32)); {
		case f.Kind != kindVarint:
		case f.Number == featuresField:
			e.Features = uint32(f.Value & math.MaxUint32) // higher bits are features that we do not know
		case f.Number == packetCeilingField:
			e.PacketCeiling = bounded
		case f.Number == maxStreamsField:
			e.MaxStreams = bounded
		case f.Number == refusalField:
			e.Refusal = Refusal(bounded)
		}
	}
	return e, nil
}

// ParseAttachExtensions reads the same bytes as [ParseAttach].
func ParseAttachExtensions(b []byte) (Extensions, error) {
	r := varints{b: b[min(len(b), len(Attach{}.Name)):]}
	r.next(math.MaxUint64) // the generation
	r.next(math.MaxUint64) // the flags
	if r.bad {
		return Extensions{}, errItem
	}
	return ParseExtensions(r.b)
}
