package peer

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

// The peers of this file carry one TCP connection through a pair of other programs.
func init() {
	register(Peer{Name: "ours-tunnel", Label: "Wiresocket tunnel", Listen: listenTunnel, Dial: dialTunnel,
		Package:  "github.com/wiresocket-go/stack/cmd/wiresocket",
		Settings: "the commands serve and forward with their defaults"})
	register(Peer{Name: "kcptun", Label: "kcptun", Listen: listenKcptun, Dial: dialKcptun,
		Needs:    []string{"kcptun-server", "kcptun-client"},
		Settings: "Salsa20 with a shared key, no compression, no FEC, 32 MiB of buffer, the mode and the window in packets as named, the largest packets that it takes (1,500 bytes) or the path carries"})
}

// listenTarget starts the TCP server behind a tunnel, and returns its address.
func listenTarget(o Options, handle func(Conn)) (string, error) {
	ln, err := net.Listen("tcp", host.Loopback.String())
	if err != nil {
		return "", err
	}
	go acceptAll(ln.Accept, func(c net.Conn) { handle(newStream(o, c, c.Close)) })
	return ln.Addr().String(), nil
}

// dialEntrance connects to the TCP port of a tunnel's client.
func dialEntrance(o Options, addr string) (Conn, error) {
	c, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	return newStream(o, c, c.Close), nil
}

// startUntil starts cmd, and returns what follows marker in the first line of output that has it.
func startUntil(cmd *exec.Cmd, output func() (io.ReadCloser, error), marker string) (string, error) {
	pipe, err := output()
	if err != nil {
		return "", err
	}
	if err := host.Start(cmd); err != nil {
		return "", err
	}
	lines := bufio.NewScanner(pipe)
	var last string
	for lines.Scan() {
		last = lines.Text()
		if _, rest, ok := strings.Cut(last, marker); ok {
			go func() { _, _ = io.Copy(io.Discard, pipe) }() // a full pipe would stop the program
			return strings.TrimSpace(rest), nil
		}
	}
	return "", errors.Join(fmt.Errorf("%s ended without an address; its last line was %q", cmd.Path, last), lines.Err())
}

// startOurs runs our command, and returns its first line.
func startOurs(o Options, args ...string) (string, error) {
	cmd := exec.Command(o.Program, append(args, "--listen", host.Loopback.String())...)
	cmd.Stderr = os.Stderr
	return startUntil(cmd, cmd.StdoutPipe, "")
}

func listenTunnel(o Options, handle func(Conn)) (Server, error) {
	target, err := listenTarget(o, handle)
	if err != nil {
		return Server{}, err
	}
	url, err := startOurs(o, "serve", "--to", target, "--anyone")
	if err != nil {
		return Server{}, err
	}
	key, hostPort, _ := strings.Cut(strings.TrimPrefix(url, "wiresocket://"), "@")
	addr, err := netip.ParseAddrPort(hostPort)
	return Server{addr, []byte(key)}, err
}

func dialTunnel(o Options, s Server) (Conn, error) {
	addr, err := startOurs(o, "forward", oursURL(s))
	if err != nil {
		return nil, err
	}
	return dialEntrance(o, addr)
}

// startKcptun runs one end of kcptun, and returns the address that it listens on.
func startKcptun(o Options, program, key string, args ...string) (string, error) {
	window := strconv.Itoa(o.Window)
	mtu := min(o.largestPacket(), kcpMaxPacket)
	// Compression would shrink the messages, which are mostly zeros, to nothing.
	cmd := exec.Command(program, append(args, "--key", key, "--crypt", "salsa20", "--mode", o.Mode, "--nocomp", "--quiet",
		"--datashard", "0", "--parityshard", "0", "--sndwnd", window, "--rcvwnd", window, "--mtu", strconv.Itoa(mtu),
		"--sockbuf", strconv.Itoa(host.SocketBuffer), "--smuxbuf", strconv.Itoa(32<<20))...)
	return startUntil(cmd, cmd.StderrPipe, "listening on:")
}

func listenKcptun(o Options, handle func(Conn)) (Server, error) {
	target, err := listenTarget(o, handle)
	if err != nil {
		return Server{}, err
	}
	// The server does not say which port it got, so it is given one that is free.
	u, err := host.ListenUDP(host.Loopback)
	if err != nil {
		return Server{}, err
	}
	addr := host.Addr(u)
	if err := u.Close(); err != nil {
		return Server{}, err
	}
	key := rand.Text()
	if _, err := startKcptun(o, "kcptun-server", key, "--listen", addr.String(), "--target", target); err != nil {
		return Server{}, err
	}
	return Server{addr, []byte(key)}, awaitBound(addr)
}

// awaitBound waits until datagrams to addr are no longer refused. kcptun's server says that
// it listens before it does.
func awaitBound(addr netip.AddrPort) error {
	const tries, interval = 500, 20 * time.Millisecond
	u, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return err
	}
	for range tries {
		_, err = u.Write(nil)
		if err == nil {
			_ = u.SetReadDeadline(time.Now().Add(interval)) // fails only on a closed socket
			_, err = u.Read(make([]byte, 1))
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return u.Close()
		}
		time.Sleep(interval)
	}
	return errors.Join(err, u.Close())
}

func dialKcptun(o Options, s Server) (Conn, error) {
	addr, err := startKcptun(o, "kcptun-client", string(s.Key), "--localaddr", host.Loopback.String(), "--remoteaddr", s.Addr.String())
	if err != nil {
		return nil, err
	}
	return dialEntrance(o, addr)
}
