//go:build !race

package sim

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

var (
	seedCount = flag.Uint64("seeds", 300, "how many seeds to run, from 1")
	oneSeed   = flag.Uint64("seed", 0, "run this seed alone, and describe it")
)

var (
	clientAddr = netip.MustParseAddrPort("192.0.2.1:1000")
	serverAddr = netip.MustParseAddrPort("192.0.2.2:9000")
)

func TestSeeds(t *testing.T) {
	if *oneSeed != 0 {
		r := simulateAndTrace(*oneSeed, *traceDir)
		t.Log("\n" + strings.Join(r.notes, "\n"))
		assert.NoError(t, r.failure)
		return
	}
	const workers = 2
	var wg sync.WaitGroup
	for first := range uint64(workers) {
		wg.Go(func() {
			for seed := first + 1; seed <= *seedCount; seed += workers {
				if err := simulateAndTrace(seed, *traceDir).failure; err != nil {
					t.Errorf("%v\nto replay: go test ./wiresocket/internal/sim -run Seeds -v -seed %d", err, seed)
				}
			}
		})
	}
	wg.Wait()
}

func TestSeedsThatHaveFoundAFault(t *testing.T) {
	assert.NoError(t, simulate(2814, shape{}, nil).failure, "a Disconnect arrives beside the response")
}

// A run is one seed's client and server, with all that is checked about them.
type run struct {
	*world
	admissions
	shape                shape
	ecnRand              *rand.Rand // apart from the rest, so that a seed which found a fault keeps its other draws
	notes                []string
	channels             int // how many have flows
	flows                []*flow
	exchanges            []*exchange
	acceptors            map[streamKey]*side // of the streams that have been opened
	server               *host
	servers              []*host // with those that have been killed
	clientKey            crypto.PublicKey
	ends                 []*end
	clientEnd, serverEnd *end // the server's is its latest
	scratch, inbox       []byte
	chunk                []byte // for reading streams

	calmAt    time.Duration // the time of the last fault
	outages   time.Duration
	disrupted bool // by a restart or a close

	traffic    uint32           // a checksum of every datagram
	lines      *strings.Builder // the trace, if one is kept
	inits      int              // datagrams that may have begun a handshake
	packets    map[packetID]bool
	ephemerals map[[32]byte]string
}

// packetID stands for a key and a nonce: each key of a process has an index of its own.
type packetID struct {
	process *host // nil for the client
	index   uint32
	counter uint64
}

func (r *run) note(format string, args ...any) {
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}

func simulate(seed uint64, s shape, trace *strings.Builder) (r *run) {
	r = &run{world: newWorld(seed), shape: s, lines: trace, packets: map[packetID]bool{}, ephemerals: map[[32]byte]string{}}
	r.ecnRand = rand.New(rand.NewPCG(seed, 1))
	defer func() {
		if *oneSeed != 0 {
			return // let a panic show its stack
		}
		if p := recover(); p != nil {
			r.failf("panic: %v", p)
		}
	}()
	r.note("shape %+v", s)
	path := r.net.Connect(clientAddr, serverAddr, r.drawLink())
	r.net.SetFilter(r.observe)
	r.drawFlows()
	if s.Streams {
		r.acceptors = map[streamKey]*side{}
		r.chunk = make([]byte, maxChunk)
		r.drawStreams()
	}
	server := r.drawSettings("server")
	r.drawServerKeys(server)
	r.listen(server)
	r.dial(r.drawSettings("client"))
	if s.FullServer {
		r.drawOccupant()
	}
	r.drawFaults(path)

	// After its last fault, a run has this long. The timeouts of v1 take much of it.
	const grace = 15 * time.Minute
	for r.failure == nil && (r.now < r.calmAt || r.busy() != "") {
		r.runUntil(r.now + time.Second)
		r.checkTables()
		r.checkClientAdmitted()
		if r.now > r.calmAt+grace {
			r.failf("stall: %s", r.busy())
		}
	}
	r.checkFlushes()
	r.checkAtRest()
	r.checkLastValues()
	r.checkEnding()
	r.checkVerdicts()
	for _, e := range r.ends {
		r.note("at %v: client %v, error %v, %+v, %+v", r.now, e.isClient, e.conn.Err(), e.conn.Status(), e.conn.Stats())
	}
	r.checkLeaks()
	r.checkAdmissionLeaks()
	return r
}

func (r *run) dial(cfg *core.Settings) {
	r.drawClientKeys(cfg, r.server.cfg)
	r.clientKey = cfg.Key.Public()
	r.clientEnd = r.newEnd(r.newHost(clientAddr, cfg).dialKey(serverAddr, r.dialled), true)
	r.drawHellos(r.clientEnd.conn)
}

func (r *run) listen(cfg *core.Settings) {
	r.server = r.newHost(serverAddr, cfg)
	r.servers = append(r.servers, r.server)
	r.server.decider = r
	if r.shape.FullServer {
		r.server.limits.Conns = 1
	}
	r.server.listen(func(c *conn) {
		r.checkAccepted(c)
		if !r.isClient(c.Peer()) {
			return
		}
		r.serverEnd = r.newEnd(c, false)
		r.serverEnd.clientResets = r.clientEnd.conn.Status().Resets
	})
}

// restart kills the server without a word. Its application keeps what it had been
// given, and is told what it had not delivered, so that the accounts still add up.
func (r *run) restart(v1 bool) {
	r.disrupted = true
	r.expectRestartNoticed()
	for _, e := range r.ends {
		e.discards = e.discards || !e.isClient
	}
	for _, c := range slices.Clone(r.conns) {
		if c.host == r.server {
			c.mute = true
			c.Close(r.now, core.Reason{}, false)
			c.Run(r.now)
		}
	}
	cfg := *r.server.cfg
	cfg.V1Only = v1 && !cfg.RequireExtended
	if r.shape.OldKeys {
		cfg.OldKeys = append([]crypto.PrivateKey{cfg.Key}, cfg.OldKeys...)
		cfg.Key = r.newKey()
	}
	r.listen(&cfg)
}

// poke lets the applications act on the time.
func (r *run) poke() {
	for _, e := range r.ends {
		e.conn.Run(r.now)
	}
}

// busy says what the run is waiting for, or returns "".
func (r *run) busy() string {
	client := r.clientEnd.conn
	if client.Err() == nil && (!client.Connected() || client.Status().Interrupted) {
		return "the client is not connected"
	}
	closing := false
	for _, e := range r.ends {
		if e.closing && !e.conn.Finished() {
			return fmt.Sprintf("a shutdown has not ended (client: %v)", e.isClient)
		}
		closing = closing || e.closing
	}
	for _, f := range r.flows {
		if n := f.unsettled(); n >= 0 {
			return fmt.Sprintf("event %d of channel %d has neither arrived nor been reported", n, f.channel)
		}
		if !closing && !f.cut && f.sent < len(f.sizes) && client.Err() == nil && (f.fromClient || r.serverEnd == nil || r.serverEnd.conn.Err() == nil) {
			return fmt.Sprintf("channel %d has sent %d of %d events", f.channel, f.sent, len(f.sizes))
		}
	}
	for _, e := range r.ends {
		if !e.conn.Channels.Ready(channel.Flushed) {
			return fmt.Sprintf("events are not acknowledged (client: %v)", e.isClient)
		}
	}
	return cmp.Or(r.busyReceipt(), r.busyStream(closing))
}

// observe sees each datagram that is sent, and checks that no nonce is used twice.
func (r *run) observe(_ time.Duration, d simnet.Datagram) bool {
	r.traffic = crc32.Update(r.traffic, crc32.IEEETable, d.Data)
	if d.From == serverAddr {
		r.trace(d, "server")
	} else {
		r.trace(d, "client")
	}
	if _, err := wire.ParseInit(d.Data); err == nil {
		r.inits++
	}
	if h, err := wire.ParseHeader(d.Data); err == nil {
		id := packetID{index: h.Receiver, counter: h.Counter}
		if d.From == serverAddr {
			id.process = r.server
		}
		if r.packets[id] {
			r.failf("nonce: counter %d is used twice under one key", h.Counter)
		}
		r.packets[id] = true
	} else if response, err := wire.ParseResponse(d.Data); err == nil {
		if other, seen := r.ephemerals[response.Ephemeral]; seen && other != string(d.Data) {
			r.failf("nonce: two sessions have the same ephemeral key")
		}
		r.ephemerals[response.Ephemeral] = string(d.Data)
	}
	return true
}

// checkEnding requires a cause for each connection that has ended or been reset.
func (r *run) checkEnding() {
	client := r.clientEnd.conn
	extended := client.Stats().Extended
	mayTimeOut := r.outages > 10*time.Second && (!extended || !client.host.cfg.Persistent || r.outages > 5*time.Minute)
	undisturbed := !r.disrupted && !mayTimeOut
	for _, e := range r.ends {
		err := e.conn.Err()
		if errors.Is(err, channel.ErrViolation) || errors.Is(err, channel.ErrEventTooLarge) || errors.Is(err, core.ErrPacketSize) ||
			err != nil && undisturbed && (extended || e.isClient) && (!e.isClient || !r.turnedAway(err)) {
			r.failf("ending: a connection ended for no cause (client: %v): %w", e.isClient, err)
		}
	}
	// Without Admit a client connects at the response, and may then find that the last place has gone.
	overtaken := !r.shape.Admission && r.server.endpoint.Count(core.TooManyConns) > 0
	if undisturbed && extended && !overtaken && (client.Status().Resets > 0 || len(r.ends) > 2) {
		r.failf("ending: the connection was reset for no cause")
	}
}

// checkLeaks closes everything, and expects the server's tables to empty.
func (r *run) checkLeaks() {
	r.clientEnd.conn.Close(r.now, core.Reason{}, true)
	r.clientEnd.conn.Run(r.now)
	r.runUntil(r.now + 21*time.Minute)
	for _, e := range r.ends {
		e.conn.Discard(r.now)
	}
	if stats := r.server.server.Stats(); stats != (core.ServerStats{}) || len(r.conns) > 0 || len(r.server.server.Conns()) > 0 {
		r.failf("memory: %d connections are left, and the server has %+v", len(r.conns), stats)
	}
	r.checkLists("Server", reflect.ValueOf(r.server.server).Elem(), 1)
}
