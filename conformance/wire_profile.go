package conformance

import (
	"cmp"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// codec makes the check of one encoding of the extended profile. Valid bytes must
// parse to the fields of W, and that value must encode to the shortest form.
func codec[V, W any](parse func([]byte) (V, error), compare func(V, W) error, encode func(*V, []byte) []byte) check {
	return kind(func(c struct {
		Bytes []byte `vector:"bytes"`
		Valid bool   `vector:"valid"`
		All   object
	}) error {
		got, refusal := parse(c.Bytes)
		if err := verdict("valid", refusal, c.Valid); err != nil || !c.Valid {
			return err
		}
		want, err := decode[struct {
			Fields  W
			Encoded []byte `vector:"encoded"`
		}](c.All)
		return cmp.Or(err, compare(got, want.Fields), equalBytes("encoded", encode(&got, nil), want.Encoded))
	})
}

type params struct {
	PacketSize    uint32 `vector:"packet_size"`
	MaxEventSize  uint32 `vector:"max_event_size"`
	TimeoutMillis uint32 `vector:"timeout_ms"`
	ResumeMillis  uint32 `vector:"resume_ms"`
	FirstCredit   uint32 `vector:"first_credit"`
	Buffer        uint32 `vector:"buffer"`
	Cipher        uint32 `vector:"cipher"`
	Instance      uint32 `vector:"instance"`
}

type paramsField struct {
	Params params `vector:"params"`
}

func compareParams(got wire.Params, want paramsField) error {
	return equal("params", params(got), want.Params)
}

func compareExtensions(got wire.Extensions, c struct {
	Extensions struct {
		Features      uint32        `vector:"features"`
		PacketCeiling uint32        `vector:"packet_ceiling"`
		MaxStreams    *uint32       `vector:"max_streams"` // absent means 0, so that older files still load
		Refusal       *wire.Refusal `vector:"refusal"`     // likewise
	} `vector:"extensions"`
}) error {
	maxStreams := cmp.Or(c.Extensions.MaxStreams, new(uint32))
	return at("extensions", cmp.Or(
		equal("features", got.Features, c.Extensions.Features),
		equal("packet_ceiling", got.PacketCeiling, c.Extensions.PacketCeiling),
		equal("max_streams", got.MaxStreams, *maxStreams),
		equal("refusal", got.Refusal, *cmp.Or(c.Extensions.Refusal, new(wire.Refusal))),
	))
}

func compareECNCounts(got wire.ECNCounts, want struct {
	Counts struct {
		ECT0 uint64 `vector:"ect0"`
		ECT1 uint64 `vector:"ect1"`
		CE   uint64 `vector:"ce"`
	} `vector:"counts"`
}) error {
	return equal("counts", got, wire.ECNCounts(want.Counts))
}

func compareAttach(got wire.Attach, c struct {
	Attach struct {
		Name       [16]byte `vector:"name"`
		Generation uint64   `vector:"generation"`
		Known      bool     `vector:"known"`
		Persistent bool     `vector:"persistent"`
		Params     paramsField
	} `vector:"attach"`
}) error {
	want := c.Attach
	return at("attach", cmp.Or(
		equalBytes("name", got.Name[:], want.Name[:]),
		equal("generation", got.Generation, want.Generation),
		equal("known", got.Known, want.Known),
		equal("persistent", got.Persistent, want.Persistent),
		compareParams(got.Params, want.Params),
	))
}

func compareClose(got wire.Close, c struct {
	Close struct {
		Cause  wire.CloseCause `vector:"cause"`
		Code   uint64          `vector:"code"`
		Redial bool            `vector:"redial"`
		Text   []byte          `vector:"text"`
	} `vector:"close"`
}) error {
	want := c.Close
	return at("close", cmp.Or(
		equal("cause", got.Cause, want.Cause),
		equal("code", got.Code, want.Code),
		equal("redial", got.Redial, want.Redial),
		equalBytes("text", got.Text, want.Text),
	))
}

type item struct {
	Kind    wire.ItemKind `vector:"field"`
	Channel uint8         `vector:"channel"`
	Value   uint64        `vector:"value"`
	Window  uint64        `vector:"window"`
	Data    []byte        `vector:"data"`
}

type itemFrame []item

func parseItemFrame(b []byte) (frame itemFrame, _ error) {
	items, err := wire.ParseItems(nil, b)
	for _, it := range items {
		frame = append(frame, item(it))
	}
	return frame, err
}

func compareItems(got itemFrame, want struct {
	Items []item `vector:"items"`
}) error {
	return equalLists("items", got, want.Items, func(name string, got, want item) error {
		return at(name, cmp.Or(
			equal("field", got.Kind, want.Kind),
			equal("channel", got.Channel, want.Channel),
			equal("value", got.Value, want.Value),
			equal("window", got.Window, want.Window),
			equalBytes("data", got.Data, want.Data),
		))
	})
}

func (f *itemFrame) append(dst []byte) []byte {
	var current uint8
	if len(*f) > 0 {
		current = (*f)[0].Channel
	}
	dst = append(dst, current)
	for _, it := range *f {
		if it.Channel != current {
			current = it.Channel
			dst = (&wire.Item{Kind: wire.ItemChannel, Value: uint64(current)}).Append(dst)
		}
		dst = (*wire.Item)(&it).Append(dst)
	}
	return dst
}

type ackRange = struct{ Start, End uint64 }

// ackFrame is a frame that holds one ACK and no more.
type ackFrame struct {
	micros uint64
	ranges []ackRange
}

func parseAckFrame(b []byte) (ackFrame, error) {
	items, err := wire.ParseItems(nil, b)
	if err != nil || len(items) != 1 || items[0].Kind != wire.ItemAck {
		return ackFrame{}, cmp.Or(err, errors.New("the frame is not a lone ACK"))
	}
	f := ackFrame{micros: items[0].Value}
	for start, end := range items[0].AckRanges() {
		f.ranges = append(f.ranges, ackRange{start, end})
	}
	return f, nil
}

func compareAck(got ackFrame, want struct {
	Micros uint64 `vector:"delay_us"`
	Ranges []struct {
		Start uint64 `vector:"start"`
		End   uint64 `vector:"end"`
	} `vector:"ranges"`
}) error {
	var ranges []ackRange
	for _, r := range want.Ranges {
		ranges = append(ranges, ackRange(r))
	}
	return cmp.Or(equal("delay_us", got.micros, want.Micros), equalLists("ranges", got.ranges, ranges, equal))
}

func (f *ackFrame) append(dst []byte) []byte {
	return wire.AppendAck(append(dst, 0), time.Duration(f.micros)*time.Microsecond, f.ranges)
}
