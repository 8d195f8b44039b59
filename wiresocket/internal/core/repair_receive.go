package core

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/fec"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// keptPackets is for how many packet numbers the protected packets are kept, and keptBlocks
	// for how many blocks the symbols are. Both allow for reordering.
	keptPackets = 2 * wire.MaxRepairSpan
	keptBlocks  = 4
	// maxRepairMemory bounds what both take. A quarter of the connection's buffer does too.
	maxRepairMemory = 1 << 20
)

// A repairReceiver keeps the latest protected packets, and rebuilds the others of their blocks.
//
// Of a rebuilt packet it takes in only the items that may arrive any number of times. So
// nothing is delivered twice if the packet itself comes late.
type repairReceiver struct {
	conn     *Conn
	store    *repairStore // while packets arrive
	heardAt  time.Duration
	repaired uint64
	untold   []uint64 // the numbers of rebuilt packets, to be told once
}

type repairStore struct {
	packets [keptPackets]keptPacket // by number, modulo their count
	blocks  [keptBlocks]keptBlock
	turn    int    // the block that is replaced next
	decoded uint64 // one past the number of the last packet that caused a decoding
	held    int
}

type keptPacket struct {
	number uint64
	frame  []byte // empty if there is none
}

// A keptBlock is a block that lacks more packets than it has symbols.
type keptBlock struct {
	numbers wire.Repair // without a symbol; its Mask is zero if there is no block
	symbols [wire.MaxRepairs][]byte
}

// repairStoreSize is the memory that is counted for an empty repairStore.
const repairStoreSize = 8 << 10

// decoders are borrowed for one block.
var decoders = sync.Pool{New: func() any { return new(blockDecoder) }}

type blockDecoder struct {
	fec.Decoder
	packets [wire.MaxRepairSources][]byte
	symbols [wire.MaxRepairs][]byte
	items   []wire.Item
}

func (r *repairReceiver) needStore(now time.Duration) *repairStore {
	r.heardAt = now
	if r.store == nil {
		r.store = &repairStore{held: repairStoreSize}
		r.conn.memory.channels += repairStoreSize
	}
	return r.store
}

// keep copies data over slot. Beyond the bound on memory it empties the slot instead.
func (r *repairReceiver) keep(slot *[]byte, data []byte) {
	s, before := r.store, cap(*slot)
	if len(data) > before && s.held-before+len(data) > min(maxRepairMemory, r.conn.cfg.Limits.Buffer/4) {
		*slot = nil
	} else {
		*slot = append((*slot)[:0], data...)
	}
	s.held += cap(*slot) - before
	r.conn.memory.channels += cap(*slot) - before
}

// expire gives up the store once it is idle, and returns when that may be.
func (r *repairReceiver) expire(now time.Duration) time.Duration {
	if r.store != nil && now < r.heardAt+repairIdle {
		return r.heardAt + repairIdle
	}
	r.release()
	return Never
}

func (r *repairReceiver) release() {
	if r.store != nil {
		r.conn.memory.channels -= r.store.held
		r.store = nil
	}
}

// packet returns the frame of a packet if that is kept, or nil.
func (s *repairStore) packet(number uint64) []byte {
	if p := &s.packets[number%keptPackets]; p.number == number && len(p.frame) > 0 {
		return p.frame
	}
	return nil
}

func (r *repairReceiver) keepPacket(number uint64, frame []byte) {
	if p := &r.store.packets[number%keptPackets]; number > p.number || len(p.frame) == 0 {
		p.number = number
		r.keep(&p.frame, frame)
	}
}

// addPacket takes in a protected packet, which may be the last that a block has waited for.
func (r *repairReceiver) addPacket(now time.Duration, a *arrival) error {
	s := r.needStore(now)
	if s.packet(a.Counter) != nil {
		return nil
	}
	r.keepPacket(a.Counter, a.Plaintext)
	for i := range s.blocks {
		b := &s.blocks[i]
		if place := a.Counter - b.numbers.First; place < wire.MaxRepairSpan && b.numbers.Mask>>place&1 != 0 {
			return r.decode(now, a, b)
		}
	}
	return nil
}

func (r *repairReceiver) addSymbol(now time.Duration, a *arrival, data []byte) error {
	item, err := wire.ParseRepair(data)
	if err != nil {
		return err
	}
	s := r.needStore(now)
	if s.missing(&item) == 0 || a.Counter-item.First >= keptPackets { // its packets may have been overwritten
		return nil
	}
	b := s.block(&item)
	r.keep(&b.symbols[item.Index], item.Symbol)
	return r.decode(now, a, b)
}

func (s *repairStore) missing(block *wire.Repair) (n int) {
	for _, number := range block.Numbers() {
		if s.packet(number) == nil {
			n++
		}
	}
	return n
}

// block returns the block of a symbol. A new one takes the place of the oldest.
func (s *repairStore) block(item *wire.Repair) *keptBlock {
	for i := range s.blocks {
		if b := &s.blocks[i]; b.numbers.First == item.First && b.numbers.Mask == item.Mask {
			return b
		}
	}
	b := &s.blocks[s.turn]
	s.turn = (s.turn + 1) % keptBlocks
	b.numbers = wire.Repair{First: item.First, Mask: item.Mask}
	for i := range b.symbols {
		b.symbols[i] = b.symbols[i][:0]
	}
	return b
}

// decode rebuilds what a block lacks, if it has enough symbols. One arriving packet causes
// at most one decoding, and that uses up the block's symbols, which bounds the work for a peer's bytes.
func (r *repairReceiver) decode(now time.Duration, a *arrival, b *keptBlock) error {
	s := r.store
	if s.decoded == a.Counter+1 {
		return nil
	}
	d := decoders.Get().(*blockDecoder)
	defer d.release()
	block := b.numbers
	packets, symbols := d.load(s, b)
	err := d.Recover(packets, symbols)
	if errors.Is(err, fec.ErrTooFew) {
		return nil
	}
	s.decoded = a.Counter + 1
	b.numbers = wire.Repair{}
	if err != nil {
		return wire.ErrMalformed
	}
	for i, number := range block.Numbers() {
		if s.packet(number) != nil {
			continue
		}
		r.keepPacket(number, packets[i])
		r.repaired++
		switch err := r.takeIn(now, a, d, packets[i]); {
		case err == nil && len(r.untold) < keptPackets:
			r.untold = append(r.untold, number)
		case err != nil && !errors.Is(err, channel.ErrRefused): // what found no room is sent again
			return err
		}
	}
	return nil
}

func (d *blockDecoder) load(s *repairStore, b *keptBlock) (packets, symbols [][]byte) {
	for i, number := range b.numbers.Numbers() {
		d.packets[i] = s.packet(number)
	}
	for i, symbol := range b.symbols {
		if len(symbol) > 0 {
			d.symbols[i] = symbol
			symbols = d.symbols[:i+1]
		}
	}
	return d.packets[:b.numbers.Sources()], symbols
}

func (d *blockDecoder) release() {
	clear(d.packets[:])
	clear(d.symbols[:])
	decoders.Put(d)
}

// takeIn passes on all of a rebuilt frame that its sender would send again.
func (r *repairReceiver) takeIn(now time.Duration, a *arrival, d *blockDecoder, frame []byte) (err error) {
	d.items, err = wire.ParseItems(d.items[:0], frame)
	for i := 0; i < len(d.items) && err == nil; i++ {
		if it := &d.items[i]; isChannels(it.Kind) && it.Kind != wire.ItemEvents || slices.Contains(streamItems, it.Kind) {
			err = r.conn.profile.(*extendedProfile).receiveItem(now, a, it)
		}
	}
	return err
}

// tell writes which packets have been rebuilt. If that is lost, their sender only sends more than it need.
func (r *repairReceiver) tell(b *reliability.Builder) {
	told := 0
	for told < len(r.untold) && addItem(b, &wire.Item{Kind: wire.ItemRepaired, Value: r.untold[told]}, true) {
		told++
	}
	r.untold = slices.Delete(r.untold, 0, told)
}
