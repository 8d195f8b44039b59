package trial

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
)

// dialFlows returns Conns connections, or the Channels channels of each.
func (c *client) dialFlows() (flows []peer.Conn, _ error) {
	for range max(c.Conns, 1) {
		conn, err := c.dial()
		if err != nil {
			return nil, err
		}
		if c.Channels == 0 {
			flows = append(flows, conn)
			continue
		}
		m, ok := conn.(peer.Multiplexer)
		if !ok {
			return nil, errors.New("the transport has no channels")
		}
		for i := range c.Channels {
			flows = append(flows, m.Channel(i))
		}
	}
	return flows, nil
}

func (c *client) flood() error {
	conns, err := c.dialFlows()
	if err != nil {
		return err
	}
	var stop atomic.Bool
	var sent atomic.Int64
	senders := spawn(len(conns), func(i int) error {
		number := uint64(0)
		source, _ := conns[i].(peer.BufferSource)
		for buf := make([]byte, c.Size); !stop.Load(); number++ {
			if source != nil {
				buf = source.NextBuffer(c.Size)
			}
			stamp(buf, number)
			if err := conns[i].Send(buf); err != nil {
				return err
			}
		}
		sent.Add(int64(number))
		return nil
	})
	time.Sleep(c.Warmup)
	during := c.wait
	if c.Work == Priority {
		during = func() error { return c.pingUrgently(conns[0]) }
	}
	sentBefore, resentBefore := packets(conns[0])
	m, err := c.measure(during)
	if sent, resent := packets(conns[0]); sent > sentBefore {
		c.result[Resent] = 100 * (resent - resentBefore) / (sent - sentBefore)
	}
	stop.Store(true)
	if err := errors.Join(err, senders()); err != nil {
		return err
	}
	c.recordRates(m)
	if c.relay != nil {
		c.result[QueueDrops] = 100 * m.dropped / m.offered
		c.result[Fairness] = jainIndex(m.flows, len(conns))
	}
	if !c.Unreliable {
		return c.drain(sent.Load())
	}
	time.Sleep(100 * time.Millisecond) // for those still on their way
	st, err := c.status("")
	c.result[Delivered] = 100 * float64(st.Messages) / float64(sent.Load())
	return err
}

// jainIndex returns 1 if n flows have equal shares, and 1/n if one has all. Flows that are
// missing from the list have had nothing.
func jainIndex(flows []int64, n int) float64 {
	var sum, squares float64
	for _, messages := range flows {
		sum += float64(messages)
		squares += float64(messages * messages)
	}
	return sum * sum / (float64(n) * squares)
}

func packets(c peer.Conn) (sent, resent float64) {
	if r, ok := c.(peer.Resender); ok {
		sent, resent := r.Packets()
		return float64(sent), float64(resent)
	}
	return 0, 0
}

func (c *client) recordRates(m sample) {
	bytes := m.messages * float64(c.Size)
	c.result[MBPerSecond] = bytes / m.wall / 1e6
	c.result[Millions] = m.messages / m.wall / 1e6
	c.result[CPUPerGB] = (m.client + m.server) / bytes * 1e9
	c.result[WireBytes] = m.wire / bytes
}

// transfer measures whole events, since too few large ones fit in a fixed time.
func (c *client) transfer() error {
	conn, err := c.dial()
	if err != nil {
		return err
	}
	buf, sent := make([]byte, c.Size), int64(0)
	send := func(bytes int) error {
		for range bytes / c.Size {
			stamp(buf, uint64(sent))
			if err := conn.Send(buf); err != nil {
				return err
			}
			sent++
		}
		return c.drain(sent)
	}
	if err := send(70e6); err != nil { // to warm up
		return err
	}
	m, err := c.measure(func() error { return send(350e6) })
	c.recordRates(m)
	return err
}
