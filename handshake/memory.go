package handshake

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"time"
)

// DefaultMemoryCapacity lets about 5,800 handshakes a second be remembered for
// all of [MaxSkew].
const DefaultMemoryCapacity = 1 << 20

// MemoryConfig sizes an [InitMemory].
type MemoryConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Capacity is the most inits held. Each takes about 40 bytes, and only while
	// it is held. Zero or less means [DefaultMemoryCapacity].
	Capacity int
	// Skew is how far a timestamp may be from the wall clock, in whole seconds.
	// Zero or less means [MaxSkew].
	Skew time.Duration
}

// InitMemory remembers accepted inits while their timestamps are valid, so that
// each opens one session however often it is sent. It is safe for concurrent use.
//
// It forgets all the inits of one second together, and refuses that second from
// then on. So neither being full nor a wall clock that steps lets a replay
// through. It does not outlive its process.
//
// When full, it forgets the oldest second, but never the present one: a flood
// narrows how slow a client's clock may be, and a correct clock still gets in.
// Timestamps ahead of the clock cannot be forgotten without shutting out a time
// to come, so they get only a share of the room: three quarters for those just
// ahead, falling to a half for the farthest.
type InitMemory struct {
	capacity int
	skew     time.Duration
	seed     maphash.Seed
	table    initTable

	mu        sync.Mutex // held for every change; Lookup goes without
	buckets   []bucket   // ascending
	count     int
	forgotten secondSet
}

// bucket lists the inits that are stamped with one second.
type bucket struct {
	second int64
	ids    []initID
}

// NewInitMemory returns an empty memory.
func NewInitMemory(cfg MemoryConfig) *InitMemory {
	m := &InitMemory{capacity: cfg.Capacity, skew: cfg.Skew, seed: maphash.MakeSeed()}
	if m.capacity <= 0 {
		m.capacity = DefaultMemoryCapacity
	}
	if m.skew <= 0 {
		m.skew = MaxSkew
	}
	return m
}

// Lookup returns the value that an init was added with. It goes by bytes 8 to
// 116 of packet, since anyone can change the rest. It does not allocate, and
// does not wait for a sweep to end.
func (m *InitMemory) Lookup(packet []byte) (value uint32, ok bool) {
	if !isInit(packet) {
		return 0, false
	}
	return m.table.get(m.id((*initMessage)(packet[initNoiseOffset:])))
}

// Add remembers p's init with a value of the caller's, such as the index of the
// session whose response is to be repeated. Of all calls for one init, at most
// one succeeds, and only that caller may respond. The error is [ErrReplay],
// which comes with the earlier value, [ErrStale] or [ErrFull].
func (m *InitMemory) Add(p *Pending, value uint32, wall time.Time) (earlier uint32, err error) {
	id, second, valid := m.id(&p.message), p.Timestamp.Unix(), validAt(wall, m.skew)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire(valid)
	if earlier, ok := m.table.get(id); ok {
		return earlier, ErrReplay
	}
	if !valid.contains(second) {
		return 0, ErrStale
	}
	if m.forgotten.contains(second) || !m.withinShare(second, wall.Unix(), valid) || !m.makeRoom(second, wall.Unix(), valid) {
		return 0, ErrFull
	}
	i, found := slices.BinarySearchFunc(m.buckets, second, func(b bucket, s int64) int { return cmp.Compare(b.second, s) })
	if !found {
		m.buckets = slices.Insert(m.buckets, i, bucket{second: second})
	}
	m.buckets[i].ids = append(m.buckets[i].ids, id)
	m.table.put(id, value)
	m.count++
	return 0, nil
}

// Sweep frees the inits whose timestamps have run out, and returns the timer
// time at which to call it again: [Never] if nothing is held. It is cheap when
// nothing is due, so call it after Add as well, to learn the new deadline.
func (m *InitMemory) Sweep(now time.Duration, wall time.Time) (next time.Duration) {
	valid := validAt(wall, m.skew)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire(valid)
	if len(m.buckets) == 0 {
		return Never
	}
	// After the clock has stepped back, the oldest second can be years away.
	seconds := min(m.buckets[0].second, valid.last) - valid.first + 1
	return now + time.Duration(seconds)*time.Second - time.Duration(wall.Nanosecond())
}

// Len returns the number of inits held.
func (m *InitMemory) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.count
}

func (m *InitMemory) id(message *initMessage) initID {
	h := maphash.Bytes(m.seed, message[:])
	return initID{uint32(h), uint32(h >> 32)}
}

func (m *InitMemory) expire(valid span) {
	for len(m.buckets) > 0 && m.buckets[0].second < valid.first {
		m.forget(0, valid)
	}
}

// withinShare keeps timestamps that are ahead of the clock from taking all the
// room, and those far ahead from crowding out a clock that is a little fast.
func (m *InitMemory) withinShare(second, present int64, valid span) bool {
	if second <= present {
		return true
	}
	ahead := 0
	for _, b := range slices.Backward(m.buckets) {
		if b.second <= present {
			break
		}
		if b.second <= valid.last {
			ahead += len(b.ids)
		}
	}
	lead := float64(second-present) / float64(valid.last-present)
	return float64(ahead) < float64(m.capacity)*(0.75-lead/4)
}

// makeRoom reports whether an init stamped with second now fits.
func (m *InitMemory) makeRoom(second, present int64, valid span) bool {
	if m.count < m.capacity {
		return true
	}
	switch newest := len(m.buckets) - 1; {
	case m.buckets[newest].second > valid.last: // left by a clock that stepped back
		m.forget(newest, valid)
	case m.buckets[0].second < min(second, present):
		m.forget(0, valid)
	default:
		return false
	}
	return true
}

func (m *InitMemory) forget(i int, valid span) {
	b := m.buckets[i]
	m.forgotten.add(b.second, valid)
	for _, id := range b.ids {
		m.table.remove(id)
	}
	m.count -= len(b.ids)
	m.buckets = slices.Delete(m.buckets, i, i+1)
	if len(m.buckets) == 0 {
		m.buckets = nil
	}
}
