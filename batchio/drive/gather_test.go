package drive_test

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
)

// A wordCore sends each of its words as a datagram, and records what it hears of its writes.
type wordCore struct {
	sync.Mutex
	sender   drive.Sender
	to       netip.AddrPort
	words    []string
	heard    []error
	deadline time.Duration
}

func newWordCores(n int, writers ...*drive.Writer) []*wordCore {
	cores := make([]*wordCore, n)
	for i := range cores {
		cores[i] = &wordCore{to: peer(i), deadline: drive.Never}
		cores[i].sender.Init(cores[i], writers[i%len(writers)], drive.NewClock())
	}
	return cores
}

func (c *wordCore) Deadline() time.Duration { return c.deadline }
func (c *wordCore) Wrote(err error)         { c.heard = append(c.heard, err) }

func (c *wordCore) Pull(now time.Duration, out *batchio.Batch) bool {
	if now >= c.deadline {
		c.deadline = drive.Never
	}
	for _, word := range c.words {
		out.Add(copy(out.Next(len(word)), word), c.to, netip.Addr{})
	}
	c.words = nil
	return false
}

func (c *wordCore) say(g *drive.Gather, words ...string) {
	c.Lock()
	defer c.Unlock()
	c.words = append(c.words, words...)
	g.Run(&c.sender, 0)
}

func sayToAll(cores []*wordCore) {
	var g drive.Gather
	for _, c := range cores {
		c.say(&g, "x")
		if g.Full() {
			g.Flush()
		}
	}
	g.Flush()
}

// A faultySocket records the size of each write, and fails for some peers.
type faultySocket struct {
	batchio.Conn
	faults map[netip.AddrPort]error
	writes []int
}

func (s *faultySocket) WritesFor(batchio.Conn) bool { return true }

func (s *faultySocket) TryWriteBatch(msgs []batchio.Message) (n int, err error) {
	s.writes = append(s.writes, len(msgs))
	for _, m := range msgs {
		err = cmp.Or(err, s.faults[m.Addr])
	}
	return len(msgs), err
}

func TestAGatherMakesOneWriteForEachSocket(t *testing.T) {
	var a, b faultySocket
	cores := newWordCores(70, drive.NewWriter(&a), drive.NewWriter(&b))
	sayToAll(cores)
	assert.Equal(t, []int{32, 3}, a.writes)
	assert.Equal(t, []int{32, 3}, b.writes)
	for _, c := range cores {
		assert.Equal(t, []error{nil}, c.heard)
		assert.False(t, c.sender.Busy())
	}
}

func TestAGatherTellsEachCoreOnlyOfItsOwnErrors(t *testing.T) {
	unreachable := errors.New("unreachable")
	tooLarge := &batchio.TooLargeError{Addr: peer(0), Size: 1}
	s := &faultySocket{faults: map[netip.AddrPort]error{peer(0): tooLarge, peer(2): unreachable}}
	cores := newWordCores(4, drive.NewWriter(s))
	for range 3 {
		sayToAll(cores)
	}
	assert.Equal(t, []int{4, 1, 1, 1, 1, 1, 1, 2}, s.writes, "the sound ones share again")
	assert.Equal(t, []error{tooLarge, tooLarge, tooLarge}, cores[0].heard)
	assert.Equal(t, []error{nil, nil}, cores[1].heard)
	assert.Equal(t, []error{unreachable, unreachable}, cores[2].heard)

	s.faults[peer(1)] = net.ErrClosed
	sayToAll(cores)
	assert.Equal(t, []error{nil, nil, net.ErrClosed}, cores[3].heard, "a closed socket concerns all")
}

func TestAGatherKeepsEachCoresOrderWhereverTheSocketStops(t *testing.T) {
	for room := range 8 {
		synctest.Test(t, func(t *testing.T) {
			s := newNarrowSocket(room)
			cores := newWordCores(2, drive.NewWriter(s))
			var g drive.Gather
			cores[0].say(&g, "a1", "a2", "a3")
			cores[1].say(&g, "b1", "b2")
			cores[0].say(&g, "a4") // while its first batch is still in g
			g.Flush()
			cores[1].say(&g, "b3")
			g.Flush()
			close(s.tokens)
			synctest.Wait()
			got := map[byte]string{}
			for word := range strings.FieldsSeq(s.taken) {
				got[word[0]] += word
			}
			assert.Equal(t, map[byte]string{'a': "a1a2a3a4", 'b': "b1b2b3"}, got)
			for _, c := range cores {
				require.Equal(t, []error{nil, nil}, c.heard)
				assert.False(t, c.sender.Busy())
			}
		})
	}
}

func TestAGatheredSenderRunsAtItsDeadlineAndNotAtOneThatHasMovedAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const near, far = 10 * time.Millisecond, 5 * time.Second
		cores := newWordCores(2, drive.NewWriter(new(faultySocket)))
		answered, unanswered := cores[0], cores[1]
		answered.deadline, unanswered.deadline = near, near
		sayToAll(cores)
		answered.Lock()
		answered.deadline = far
		answered.sender.Run(0)
		answered.Unlock()
		lastPull := func(c *wordCore) time.Duration {
			c.Lock()
			defer c.Unlock()
			return c.sender.State().LastPull
		}
		time.Sleep(time.Second)
		assert.Zero(t, lastPull(answered))
		assert.Equal(t, near, lastPull(unanswered))
		time.Sleep(far)
		assert.Equal(t, far, lastPull(answered))
	})
}
