//go:build !linux

package host

import (
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"time"
)

// Supported says whether measurements work on this system.
const Supported = false

// CPU is not measured here.
func CPU() float64 { return 0 }

// Busy is not measured here.
func Busy() (float64, error) { return 0, errors.ErrUnsupported }

// Now reads a clock that all processes share.
func Now() time.Duration { return time.Duration(time.Now().UnixNano()) }

// Nap sleeps for d.
func Nap(d time.Duration) { time.Sleep(d) }

// Offload needs Linux.
func Offload(*net.UDPConn, int) error { return errors.ErrUnsupported }

// Describe names the system.
func Describe() string { return runtime.GOOS + "/" + runtime.GOARCH }

// Start is not supported here.
func Start(*exec.Cmd) error { return errors.ErrUnsupported }

// Isolate does nothing here, where [MakeVeth] fails.
func Isolate(*exec.Cmd) {}

// MakeVeth needs Linux.
func MakeVeth(int, int) (netip.Addr, error) { return netip.Addr{}, errors.ErrUnsupported }

// JoinVeth needs Linux.
func JoinVeth() (netip.Addr, error) { return netip.Addr{}, errors.ErrUnsupported }

// StopPrograms has nothing to stop here.
func StopPrograms() {}
