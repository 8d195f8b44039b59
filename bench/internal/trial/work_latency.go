package trial

import (
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

// latency times each message from its making, so that a blocked Send counts. Bytes on the
// wire are those of both directions, with the IP and UDP headers.
func (c *client) latency() error {
	conn, err := c.dial()
	if err != nil {
		return err
	}
	skip := int(c.Warmup.Seconds() * float64(c.Rate))
	total := skip + int(c.Duration.Seconds()*float64(c.Rate))
	made := make(chan time.Duration, total)
	go func() {
		tick := time.Tick(time.Second / time.Duration(c.Rate))
		for range total {
			<-tick
			made <- host.Now()
		}
	}()
	buf := make([]byte, c.Size)
	send := func(from, to int) error {
		for number := from; number < to; number++ {
			stamp(buf, uint64(number))
			binary.LittleEndian.PutUint64(buf[8:], uint64(<-made))
			if err := conn.Send(buf); err != nil {
				return err
			}
		}
		return nil
	}
	if err := send(0, skip); err != nil {
		return err
	}
	m, err := c.measure(func() error {
		if err := send(skip, total); err != nil {
			return err
		}
		return c.drain(int64(total))
	})
	if err != nil {
		return err
	}
	st, err := c.status(askDelays)
	if err != nil {
		return err
	}
	c.result[P99] = Quantile(st.Delays[skip:], .99) * 1e3
	c.result[P999] = Quantile(st.Delays[skip:], .999) * 1e3
	c.result[WireBytes] = m.wire / float64((total-skip)*c.Size)
	return nil
}
