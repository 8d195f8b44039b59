package host

import (
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// Supported says whether measurements work on this system.
const Supported = true

// CPU returns the user and system seconds of this process, and of the programs that it
// has started with [Start].
func CPU() float64 {
	var r unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &r) // fails only on bad arguments
	return float64(r.Utime.Nano()+r.Stime.Nano())/1e9 + programsCPU()
}

// Busy returns the seconds for which all cores together have worked.
func Busy() (float64, error) {
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return 0, err
	}
	var user, nice, system, idle, wait, irq, soft, steal float64
	_, err = fmt.Sscanf(string(stat), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &wait, &irq, &soft, &steal)
	return (user + nice + system + irq + soft + steal) / 100, err
}

// Now reads a clock that all processes share.
func Now() time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts) // fails only on bad arguments
	return time.Duration(ts.Nano())
}

// Nap sleeps for up to d, more exactly than Go's timers do.
func Nap(d time.Duration) {
	ts := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&ts, nil) // waking early is allowed
}

// Offload makes u send and receive trains of datagrams of this size.
func Offload(u *net.UDPConn, size int) error {
	raw, err := u.SyscallConn()
	if err != nil {
		return err
	}
	var gso, gro error
	err = raw.Control(func(fd uintptr) {
		gso = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, size)
		gro = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_GRO, 1)
	})
	return errors.Join(err, gso, gro)
}

// Describe names the processor, the kernel and the Go release.
func Describe() string {
	model := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do without it
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		model = string(m[1])
	}
	var name unix.Utsname
	_ = unix.Uname(&name) // fails only on bad arguments
	return fmt.Sprintf("%s, %d cores, Linux %s, %s", model, runtime.NumCPU(), unix.ByteSliceToString(name.Release[:]), runtime.Version())
}
