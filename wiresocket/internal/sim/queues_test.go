//go:build !race

package sim

import (
	"container/list"
	"reflect"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file checks the size of every queue against its bound.

const (
	sendAhead       = 512 << 10 // what a channel queues before Send blocks
	unreliableAhead = 4 << 20   // the unread unreliable events of a channel
	eventOverhead   = 16
	channelOverhead = 36 << 10 // a channel's state, and the unused ends of its pages
	streamOverhead  = 18 << 10 // likewise, for one direction
)

// checkSendQueue is called after a channel has taken an event of this size.
func (r *run) checkSendQueue(ch *channel.Channel, size int) {
	if unsent := ch.Unsent(); unsent > sendAhead+size+eventOverhead {
		r.failf("queue: channel %d has %d bytes unsent after an event of %d", ch.ID(), unsent, size)
	}
}

// checkBuffers checks what a connection holds for sending, for reading and for reassembly.
func (e *end) checkBuffers() {
	r, c := e.run, e.conn
	stats, limits := c.Stats(), &c.host.cfg.Limits
	slack := (r.channels + 1) * channelOverhead
	most := limits.Buffer
	if r.shape.Streams { // their pool is in addition to the channels'
		most += limits.Buffer/2 + len(r.exchanges)*streamOverhead
	}
	in := limits.Buffer - c.Channels.Memory().Spare()
	if out := c.Channels.Stats().Held - in; out > most+slack {
		r.failf("queue: %d bytes are held for sending, and the buffer is %d", out, limits.Buffer)
	}
	if in > most && (!r.shape.ManyChannels || in > most+slack) {
		r.failf("queue: %d bytes are held for reading, and the buffer is %d", in, limits.Buffer)
	}
	if partial := stats.Reassembling; partial > limits.Buffer {
		r.failf("queue: %d bytes are in reassembly, and the buffer is %d", partial, limits.Buffer)
	}
	// Credit begins afresh at a reset, and v1 has none in bytes.
	if unread, _ := c.Channels.Memory().Backlog(); stats.Extended && c.Status().Resets == 0 && unread > e.invited {
		r.failf("queue: %d bytes are unread, and the channels invite %d", unread, e.invited)
	}
	if rate := c.host.cfg.RateLimit; rate > 0 && float64(stats.Channels.BytesAcked) > float64(rate)*(r.now.Seconds()+2)+core.TrainSize {
		r.failf("rate: %d bytes have been delivered at a limit of %d a second", stats.Channels.BytesAcked, rate)
	}
}

// invites returns the most that may be unread of a flow: its credit and one event.
func (f *flow) invites(limits *channel.Limits) int64 {
	ahead := unreliableAhead
	if f.reliable {
		ahead = limits.MaxCredit
	} else if f.phases != nil { // it may send both kinds
		ahead += limits.MaxCredit + slices.Max(f.sizes)
	}
	return int64(ahead + slices.Max(f.sizes) + 2*eventOverhead)
}

// checkTables checks the server's tables against the handshakes that could have filled them.
func (r *run) checkTables() {
	s := r.server.server
	stats := s.Stats()
	if max(stats.Conns, stats.Unconfirmed, stats.RememberedInits, len(s.Conns())) > r.inits || stats.AcceptQueue > 0 {
		r.failf("queue: after %d inits the server has %d members and %+v", r.inits, len(s.Conns()), stats)
	}
	var held int64
	for _, c := range s.Conns() {
		held += int64(c.Stats().Held)
	}
	if stats.Held < 0 || stats.Held > held {
		r.failf("queue: the server counts %d bytes, and its connections hold %d", stats.Held, held)
	}
}

// checkAtRest lets the connections idle, and expects that nothing of the traffic is left in
// any of their lists, the records of sent packets among them.
func (r *run) checkAtRest() {
	r.runUntil(r.now + 30*time.Second)
	for _, e := range r.ends {
		if c := e.conn; c.Err() == nil && c.Channels.Ready(channel.Flushed) && !c.Status().Interrupted {
			r.checkLists("Conn", reflect.ValueOf(c.Conn).Elem(), r.channels+restingEntries)
			e.checkStreamsAtRest()
			e.checkRealTimeAtRest()
		}
	}
}

// restingEntries is what a list may keep without traffic, beyond an entry for each channel.
const restingEntries = 300

// checkLists fails if a map, a list or a slice that v leads to has more than most entries.
// It goes by reflection, so that a queue added later is checked too.
func (r *run) checkLists(name string, v reflect.Value, most int) {
	seen := map[uintptr]bool{}
	var walk func(name string, v reflect.Value)
	walk = func(name string, v reflect.Value) {
		entries := 0
		switch v.Kind() {
		case reflect.Pointer:
			// The Endpoint and the Server are shared, and the Server is checked by itself.
			shared := v.Type() == reflect.TypeFor[*core.Endpoint]() || v.Type() == reflect.TypeFor[*core.Server]()
			settings := v.Type() == reflect.TypeFor[*core.Settings]() // traffic does not change their lists
			if !v.IsNil() && !shared && !settings && !seen[v.Pointer()] {
				seen[v.Pointer()] = true
				walk(name, v.Elem())
			}
		case reflect.Struct:
			if v.Type() == reflect.TypeFor[list.List]() {
				entries = int(v.FieldByName("len").Int())
				break
			}
			for i := range v.NumField() {
				walk(name+"."+v.Type().Field(i).Name, v.Field(i))
			}
		case reflect.Map:
			entries = v.Len()
		case reflect.Slice:
			for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
				if !v.Index(i).IsZero() { // an empty slot of a table is no entry
					entries++
					walk(name, v.Index(i))
				}
			}
		default:
		}
		if entries > most && name != "Server.gate.responders" { // it has one for each key
			r.failf("queue: %s has %d entries at rest", name, entries)
		}
	}
	walk(name, v)
}
