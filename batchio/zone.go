package batchio

import (
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"
)

// withZone gives addr the zone of an interface: its name, as in package net.
func withZone(addr netip.Addr, index uint32) netip.Addr {
	if index == 0 || !addr.Is6() {
		return addr
	}
	for _, ifi := range interfaces() {
		if uint32(ifi.Index) == index {
			return addr.WithZone(ifi.Name)
		}
	}
	return addr.WithZone(strconv.FormatUint(uint64(index), 10))
}

// zoneIndex returns the interface that addr's zone names or numbers, or zero.
func zoneIndex(addr netip.Addr) uint32 {
	zone := addr.Zone()
	if zone == "" {
		return 0
	}
	for _, ifi := range interfaces() {
		if ifi.Name == zone {
			return uint32(ifi.Index)
		}
	}
	index, err := strconv.ParseUint(zone, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(index)
}

type interfaceList struct {
	list    []net.Interface
	fetched time.Time
}

var knownInterfaces atomic.Pointer[interfaceList]

// interfaces returns the host's interfaces as they were at most a second ago.
func interfaces() []net.Interface {
	known := knownInterfaces.Load()
	if known == nil || time.Since(known.fetched).Abs() > time.Second {
		list, _ := net.Interfaces() // without them, zones are numbers
		known = &interfaceList{list, time.Now()}
		knownInterfaces.Store(known)
	}
	return known.list
}
