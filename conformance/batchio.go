package conformance

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/cmsg"
)

var batchioKinds = map[string]check{
	"gro_split":  kind(checkGROSplit),
	"gso_split":  kind(checkGSOSplit),
	"gso_group":  kind(checkGSOGroup),
	"cmsg_write": kind(checkControlWrite),
	"cmsg_read":  kind(checkControlRead),
}

func checkGROSplit(c struct {
	Data        []byte `vector:"data"`
	SegmentSize int32  `vector:"segment_size"`
	Expect      object `vector:"expect"`
}) error {
	m := batchio.Message{Data: c.Data, SegmentSize: int(c.SegmentSize)}
	var datagrams []string
	for d := range m.Datagrams() {
		datagrams = append(datagrams, hex.EncodeToString(d))
		if len(datagrams) > len(c.Data)+1 {
			return errors.New("more datagrams than bytes")
		}
	}
	return matchExpect(object{"datagrams": datagrams}, c.Expect)
}

// maxSplitSize keeps a huge size from taking all memory.
const maxSplitSize = 1 << 20

func checkGSOSplit(c struct {
	Size        uint32 `vector:"size"`
	SegmentSize uint16 `vector:"segment_size"`
	Expect      object `vector:"expect"`
}) error {
	if c.Size > maxSplitSize {
		return at("size", fmt.Errorf("is above %d", maxSplitSize))
	}
	m := batchio.Message{Data: make([]byte, c.Size), SegmentSize: int(c.SegmentSize)}
	trains := batchio.Message{Data: m.Data, SegmentSize: m.TrainSize()}
	return matchExpect(object{"sends": datagramSizes(trains)}, c.Expect)
}

func datagramSizes(m batchio.Message) (sizes []int) {
	for d := range m.Datagrams() {
		sizes = append(sizes, len(d))
		if len(sizes) > len(m.Data)+1 { // the layer does not stop
			break
		}
	}
	return sizes
}

// datagramRun is count datagrams that are alike.
type datagramRun struct {
	Count    uint8  `vector:"count"`
	Size     uint16 `vector:"size"`
	Peer     string `vector:"peer"`
	Local    string `vector:"local"`
	ECN      uint8  `vector:"ecn"`
	NewTrain *bool  `vector:"new_train"`
}

// add appends the run to batch, and its bytes to all. Each datagram has bytes of its own.
func (r datagramRun) add(batch *batchio.Batch, all []byte) ([]byte, error) {
	peer, err := netip.ParseAddrPort(r.Peer)
	if err != nil {
		return nil, at("peer", err)
	}
	local, err := parseAddr("local", r.Local)
	if err != nil {
		return nil, err
	}
	if orZero(r.NewTrain) {
		batch.EndTrain()
	}
	for range r.Count {
		space := batch.Next(int(r.Size))
		if space == nil {
			return nil, at("count", errors.New("the batch is full"))
		}
		for i := range space {
			space[i] = byte((len(all) + i) % 251)
		}
		all = append(all, space...)
		if r.ECN == 0 {
			batch.Add(len(space), peer, local)
		} else {
			batch.AddMarked(len(space), peer, local, batchio.ECN(r.ECN))
		}
	}
	return all, nil
}

func checkGSOGroup(c struct {
	Datagrams []datagramRun `vector:"datagrams"`
	Expect    object        `vector:"expect"`
}) error {
	var batch batchio.Batch
	// A batch that is used again must group as a new one does.
	for range 2 {
		var added, grouped []byte
		for i, run := range c.Datagrams {
			var err error
			added, err = run.add(&batch, added)
			if err != nil {
				return at("datagrams", atIndex(i, err))
			}
		}
		sends := []object{}
		for _, m := range batch.Messages() {
			sizes := datagramSizes(m)
			grouped = append(grouped, m.Data...)
			sends = append(sends, object{
				"size": len(m.Data), "segment_size": sizes[0], "count": len(sizes),
				"peer": m.Addr.String(), "local": addrText(m.Local), "ecn": m.ECN,
			})
		}
		if err := matchExpect(object{"sends": sends}, c.Expect); err != nil {
			return err
		}
		if !slices.Equal(grouped, added) || batch.Len() != len(added) {
			return at("datagrams", errors.New("the sends do not hold their bytes, in order"))
		}
		batch.Reset()
	}
	return nil
}

// parseAddr reads an address, which is zero if the text is empty.
func parseAddr(name, text string) (addr netip.Addr, _ error) {
	err := addr.UnmarshalText([]byte(text))
	return addr, at(name, err)
}

func addrText(addr netip.Addr) string { return string(addr.AppendTo(nil)) }

type machine struct {
	WordSize  uint8  `vector:"word_size"`
	ByteOrder string `vector:"byte_order"`
}

func (m machine) layout() (cmsg.Layout, error) {
	if m.WordSize != 4 && m.WordSize != 8 {
		return cmsg.Layout{}, at("word_size", errors.New("want 4 or 8"))
	}
	if m.ByteOrder != "little" && m.ByteOrder != "big" {
		return cmsg.Layout{}, at("byte_order", errors.New(`want "little" or "big"`))
	}
	return cmsg.Layout{Word64: m.WordSize == 8, BigEndian: m.ByteOrder == "big"}, nil
}

func checkControlWrite(c struct {
	Machine     machine
	SegmentSize *uint16 `vector:"segment_size"`
	Local       string  `vector:"local"`
	Interface   uint32  `vector:"interface"`
	Peer        string  `vector:"peer"`
	Class       *uint8  `vector:"traffic_class"`
	Expect      object  `vector:"expect"`
}) error {
	layout, layoutErr := c.Machine.layout()
	local, localErr := parseAddr("local", c.Local)
	peer, peerErr := parseAddr("peer", c.Peer)
	if err := cmp.Or(layoutErr, localErr, peerErr); err != nil {
		return err
	}
	b := slices.Repeat([]byte{0xff}, 128)[:0] // as a buffer that has been used before
	if c.SegmentSize != nil {
		b = layout.AppendSegmentSize(b, *c.SegmentSize)
	}
	b = layout.AppendSource(b, local, c.Interface)
	if c.Class != nil {
		b = layout.AppendTrafficClass(b, peer, *c.Class)
	}
	return matchExpect(object{"control": hex.EncodeToString(b)}, c.Expect)
}

func checkControlRead(c struct {
	Machine machine
	Control []byte `vector:"control"`
	Expect  object `vector:"expect"`
}) error {
	layout, err := c.Machine.layout()
	if err != nil {
		return err
	}
	r := layout.Parse(slices.Clip(c.Control))
	return matchExpect(object{"segment_size": r.SegmentSize, "local": addrText(r.Local), "interface": r.Interface, "ecn": r.ECN}, c.Expect)
}
