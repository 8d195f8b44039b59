package trial

import (
	"bytes"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
)

const (
	pingSize = 64
	dialers  = 8 // connections being made at once
)

// A pinger sends numbered messages and checks their echoes.
type pinger struct {
	conn    peer.Conn
	number  uint64
	out, in [pingSize]byte
}

func (p *pinger) ping() error {
	p.number++
	stamp(p.out[:], p.number)
	if err := p.conn.Send(p.out[:]); err != nil {
		return err
	}
	got, err := p.conn.Recv(p.in[:])
	if err == nil && !bytes.Equal(got, p.out[:]) {
		return errors.New("an echo differs from what was sent")
	}
	return err
}

// pingFor returns the seconds that each round trip took.
func (p *pinger) pingFor(d time.Duration) ([]float64, error) {
	var took []float64
	for end := time.Now().Add(d); ; {
		start := time.Now()
		if err := p.ping(); err != nil {
			return nil, err
		}
		took = append(took, time.Since(start).Seconds())
		if start.After(end) {
			return took, nil
		}
	}
}

// connect returns a connection that has carried one echo.
func (c *client) connect() (*pinger, error) {
	conn, err := c.dial()
	if err != nil {
		return nil, err
	}
	p := &pinger{conn: conn}
	return p, p.ping()
}

func (c *client) connectAll() ([]*pinger, error) {
	all := make([]*pinger, c.Conns)
	return all, spawn(dialers, func(first int) (err error) {
		for i := first; i < len(all) && err == nil; i += dialers {
			all[i], err = c.connect()
		}
		return err
	})()
}

func (c *client) pingPong() error {
	p, err := c.connect()
	if err != nil {
		return err
	}
	took, err := p.pingFor(c.Warmup)
	if err != nil {
		return err
	}
	_, err = c.measure(func() (err error) {
		took, err = p.pingFor(c.Duration)
		return err
	})
	c.result[MedianRTT] = Quantile(took, .5) * 1e6
	return err
}

func (c *client) pingUrgently(conn peer.Conn) error {
	lanes, ok := conn.(peer.Prioritizer)
	if !ok {
		return errors.New("the transport has no priorities")
	}
	took, err := (&pinger{conn: lanes.Urgent()}).pingFor(c.Duration)
	c.result[P95] = Quantile(took, .95) * 1e3
	return err
}

// repeat records how often a second some workers together can call f.
func (c *client) repeat(workers int, f func() error) error {
	var calls atomic.Int64
	m, err := c.measure(func() error {
		end := time.Now().Add(c.Duration)
		return spawn(workers, func(int) (err error) {
			for ; err == nil && time.Now().Before(end); calls.Add(1) {
				err = f()
			}
			return err
		})()
	})
	c.result[PerSecond] = float64(calls.Load()) / m.wall
	return err
}

func (c *client) handshakes() error {
	return c.repeat(max(dialers, 2*runtime.NumCPU()), func() error {
		p, err := c.connect()
		if err != nil {
			return err
		}
		return p.conn.Close()
	})
}

// x25519 does what Noise IK asks of each end: a key pair and four exchanges.
func (c *client) x25519() error {
	return c.repeat(runtime.NumCPU(), func() error {
		for range 2 {
			key, err := ecdh.X25519().GenerateKey(rand.Reader)
			for i := 0; i < 4 && err == nil; i++ {
				_, err = key.ECDH(key.PublicKey())
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// idle reports the server's live heap and stacks, but not the kernel's memory.
func (c *client) idle() error {
	before, err := c.status(askMemory)
	if err != nil {
		return err
	}
	all, err := c.connectAll()
	if err != nil {
		return err
	}
	time.Sleep(c.Warmup)
	m, err := c.measure(c.wait)
	if err != nil {
		return err
	}
	after, err := c.status(askMemory)
	n := float64(len(all))
	c.result[KBPerConn] = (after.Memory - before.Memory) / n / 1e3
	c.result[Goroutines] = max(0, after.Goroutines-before.Goroutines) / n
	c.result[ServerCores] = 100 * m.server / m.wall
	c.result[CPUPerConn] = m.server / m.wall / n * 1e6
	for _, p := range all { // a connection that has died would cost nothing
		if live, ok := p.conn.(interface{ Err() error }); ok && err == nil {
			err = live.Err()
		}
	}
	return err
}

// clients reports CPU for each echo, which stays fair if a transport falls behind.
func (c *client) clients() error {
	const period = time.Second / 20
	all, err := c.connectAll()
	if err != nil {
		return err
	}
	var stop atomic.Bool
	wait := spawn(len(all), func(i int) (err error) {
		time.Sleep(period * time.Duration(i) / time.Duration(len(all)))
		for tick := time.Tick(period); err == nil && !stop.Load(); <-tick {
			err = all[i].ping()
		}
		return err
	})
	time.Sleep(c.Warmup)
	m, err := c.measure(c.wait)
	stop.Store(true)
	c.result[CPUPerEcho] = m.server / m.messages * 1e6
	c.result[PerSecond] = m.messages / m.wall
	return errors.Join(err, wait())
}
