package decode

import (
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxRecord is libpcap's largest snap length.
	maxRecord = 256 << 10
	// maxBlocks bounds the bytes of a pcapng from one packet to the next, and also those that
	// describe interfaces and names, which its reader keeps.
	maxBlocks = 8 << 20
)

var errLargeBlocks = fmt.Errorf("it has over %d MiB of blocks that are not packets", maxBlocks>>20)

// A frameReader returns the next frame of a capture, which is valid until the next call.
type frameReader func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

func cutOff(records int) error {
	return fmt.Errorf("it is cut off in the middle, after %d whole records", records)
}

func readCapture(r io.Reader, open func(io.Reader) (frameReader, error), take func(record) error) error {
	next, err := open(r)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	if err != nil {
		return fmt.Errorf("its header is damaged: %w", err)
	}
	for n := 1; ; n++ {
		frame, info, link, err := next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("record %d is damaged: %w", n, err)
		}
		if year := info.Timestamp.Year(); year < 1 || year > 9999 { // which RFC 3339 cannot write
			info = gopacket.CaptureInfo{}
		}
		if err := take(record{time: info.Timestamp, datagram: findDatagram(parseLayers(frame, link))}); err != nil {
			return err
		}
	}
}

func openPcap(in io.Reader) (frameReader, error) {
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	r.SetSnaplen(maxRecord)
	return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		frame, info, err := r.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 { // the file ends right after a record's header
			err = io.ErrUnexpectedEOF
		}
		return frame, info, r.LinkType(), err
	}, nil
}

func openPcapng(in io.Reader) (frameReader, error) {
	metered := &meter{r: in}
	r, err := pcapgo.NewNgReader(metered, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, err
	}
	kept := 0
	return func() (frame []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
		defer func() {
			// Where an int has 32 bits, pcapgo indexes with an interface number that has overflowed.
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%v", cause)
			}
		}()
		metered.count = kept
		described := r.NInterfaces() + r.NNames()
		frame, info, err = r.ZeroCopyReadPacketData()
		if err != nil {
			return nil, info, 0, err
		}
		if r.NInterfaces()+r.NNames() > described {
			kept = metered.count
		}
		source, err := r.Interface(info.InterfaceIndex)
		return frame, info, source.LinkType, err
	}, nil
}

// A meter counts the bytes that are read, and fails beyond maxBlocks.
type meter struct {
	r     io.Reader
	count int
}

func (m *meter) Read(p []byte) (int, error) {
	if m.count > maxBlocks {
		return 0, errLargeBlocks
	}
	n, err := m.r.Read(p)
	m.count += n
	return n, err
}
