//go:build !linux

package batchio

import "net"

func newDriver(s *Socket, udp *net.UDPConn, cfg Config) (driver, error) {
	raw, err := udp.SyscallConn()
	if err != nil {
		return nil, err
	}
	err = raw.Control(func(fd uintptr) {
		if !s.borrowed {
			s.dontFragment = dontFragment(fd)
		}
	})
	if err != nil {
		return nil, err
	}
	s.readBuffer = largestAccepted(udp.SetReadBuffer, cfg.ReadBuffer)
	s.writeBuffer = largestAccepted(udp.SetWriteBuffer, cfg.WriteBuffer)
	p := newPortable(s)
	if !s.borrowed { // x/net cannot read the option, so it could not be put back
		p.askForLocalAddresses()
	}
	return p, nil
}

// largestAccepted halves size until set takes it: the BSDs refuse what Linux would cap.
func largestAccepted(set func(int) error, size int) int {
	for size > 0 && set(size) != nil {
		size /= 2
	}
	return size
}

func probeReadBuffer(requested int) int { return requested }
