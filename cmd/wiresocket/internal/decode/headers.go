package decode

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const udpHeaderSize = 8

// A segment is a UDP payload or a part of one, of which a capture may hold only the start.
type segment struct {
	data []byte
	size int // on the wire; at least len(data)
}

// A datagram is a UDP payload, with its addresses if the input has them.
type datagram struct {
	from, to netip.AddrPort
	payload  segment
}

func parseLayers(frame []byte, link layers.LinkType) gopacket.Packet {
	if link == layers.LinkTypeIPv4 || link == layers.LinkTypeIPv6 { // gopacket has no decoder under these numbers
		link = layers.LinkTypeRaw
	}
	return gopacket.NewPacket(frame, link, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
}

// findDatagram returns the UDP datagram of a frame, or nil. Of one in IP fragments it returns the start.
func findDatagram(frame gopacket.Packet) *datagram {
	var udp []byte
	switch ip := frame.NetworkLayer().(type) {
	case *layers.IPv4:
		if ip.Protocol == layers.IPProtocolUDP && ip.FragOffset == 0 {
			udp = ip.Payload
		}
	case *layers.IPv6:
		udp = udpOfIPv6(frame, ip)
	}
	if len(udp) < udpHeaderSize {
		return nil
	}
	size := int(binary.BigEndian.Uint16(udp[4:]))
	if size == 0 { // a train of over 64 KiB
		size = len(udp)
	}
	if size < udpHeaderSize {
		return nil
	}
	source, destination := frame.NetworkLayer().NetworkFlow().Endpoints()
	from, _ := netip.AddrFromSlice(source.Raw())
	to, _ := netip.AddrFromSlice(destination.Raw())
	return &datagram{
		from:    netip.AddrPortFrom(from, binary.BigEndian.Uint16(udp)),
		to:      netip.AddrPortFrom(to, binary.BigEndian.Uint16(udp[2:])),
		payload: segment{data: udp[udpHeaderSize:min(size, len(udp))], size: size - udpHeaderSize},
	}
}

// udpOfIPv6 returns the UDP header and what follows it, behind any extension headers.
func udpOfIPv6(frame gopacket.Packet, ip *layers.IPv6) []byte {
	if ip.NextHeader == layers.IPProtocolUDP {
		return ip.Payload
	}
	var before gopacket.Layer = ip
	for _, layer := range frame.Layers() {
		switch layer := layer.(type) {
		case *layers.UDP:
			return before.LayerPayload()
		case *layers.IPv6Fragment:
			if layer.NextHeader == layers.IPProtocolUDP && layer.FragmentOffset == 0 {
				return layer.Payload
			}
		}
		before = layer
	}
	return nil
}

// guessHeaders returns the datagram in bytes that may or may not start with headers. It returns
// nil for an IP packet of another protocol.
func guessHeaders(b []byte) *datagram {
	if frame := guessLayers(b); frame != nil {
		return findDatagram(frame)
	}
	hasUDPHeader := len(b) > udpHeaderSize && int(binary.BigEndian.Uint16(b[4:])) == len(b) && startsLikePacket(b[udpHeaderSize:])
	if hasUDPHeader && !startsLikePacket(b) {
		b = b[udpHeaderSize:]
	}
	return &datagram{payload: segment{data: b, size: len(b)}}
}

// guessLayers parses b under the first link type that gives an IP packet whose lengths agree.
// It returns nil if none does.
func guessLayers(b []byte) gopacket.Packet {
	for _, link := range []layers.LinkType{
		layers.LinkTypeRaw, layers.LinkTypeEthernet, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2, layers.LinkTypeNull,
	} {
		frame := parseLayers(b, link)
		stated := -1 // the size of the IP payload
		switch ip := frame.NetworkLayer().(type) {
		case *layers.IPv4:
			if ip.Version == 4 && ip.IHL >= 5 {
				stated = int(ip.Length) - 4*int(ip.IHL)
			}
		case *layers.IPv6:
			if ip.Version == 6 {
				stated = int(ip.Length)
			}
		}
		if stated <= 0 {
			continue
		}
		g := findDatagram(frame)
		if g != nil && g.payload.size+udpHeaderSize == stated || len(frame.NetworkLayer().LayerPayload()) == stated {
			return frame
		}
	}
	return nil
}
