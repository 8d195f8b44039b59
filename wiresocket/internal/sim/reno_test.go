//go:build !race

package sim

import (
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
)

// startReno starts a flow with the window of RFC 5681: slow start, one packet more
// each round trip, and half as many after a round trip with loss. Each packet is
// acknowledged, and the path does not reorder, so a gap in the ACKs is a loss.
func (b *bottleneck) startReno() *bulk {
	const payload, timeout = 1180, time.Second
	from, to := b.join()
	f, packet := new(bulk), make([]byte, 1232)
	window, threshold := 10.0, 1e9
	var next, acked, recoveredAt uint64
	send := func() {
		for ; float64(next-acked) < window; next++ {
			binary.BigEndian.PutUint64(packet, next)
			b.net.Send(b.now, from, to, packet)
		}
	}
	b.hosts[to] = func(d simnet.Datagram) {
		f.delivered += payload
		b.net.Send(b.now, to, from, d.Data[:8])
	}
	b.hosts[from] = func(d simnet.Datagram) {
		switch number := binary.BigEndian.Uint64(d.Data); {
		case number > acked && acked >= recoveredAt:
			window = max(window/2, 2)
			threshold, recoveredAt = window, next
		case window < threshold:
			window++
		default:
			window += 1 / window
		}
		acked = binary.BigEndian.Uint64(d.Data) + 1
		send()
	}
	var watch func(last uint64)
	watch = func(last uint64) {
		if acked == last {
			threshold, window, acked = max(window/2, 2), 1, next
			send()
		}
		seen := acked
		b.at(b.now+timeout, func() { watch(seen) })
	}
	send()
	watch(1 << 63)
	return f
}
