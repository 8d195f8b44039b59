package dilation

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/control"
)

const (
	versionNamed   = "ged" // subchannels have names
	versionControl = "1"   // there is a control channel

	defaultWindow = 8 << 20
	minWindow     = 256 << 10
	maxWindow     = 256 << 20
)

// Config says where the two sides meet. Only Mailbox and AppID are required.
type Config struct {
	// Mailbox is the mailbox server's URL, such as "ws://host:4000/v1".
	Mailbox string
	// AppID names the application. Both sides need the same.
	AppID string
	// Relay is a transit relay's host:port. If empty, only the peer's is used.
	Relay string

	// ListenAddr is where to listen while connecting. The zero value means a new
	// port each time, on all interfaces.
	ListenAddr netip.AddrPort
	// NoListen leaves only dialling, and reveals no address to the peer.
	NoListen bool
	// Advertise returns the host:port pairs at which the peer can reach a listener.
	// If nil, they are its address, or those of the interfaces if it is on all.
	Advertise func(listener netip.AddrPort) []string
	// Dial makes each TCP connection to the peer or a relay. The addresses are the
	// peer's choice, so this is the place to refuse some. Nil means a [net.Dialer].
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
	// HTTPClient connects to the mailbox server. Nil means one without a proxy.
	HTTPClient *http.Client

	// Versions are those to offer, best first. Empty means "ged", then "1".
	Versions []string
	// Window limits the bytes sent but not acknowledged, from 256 KiB to 256 MiB.
	// Zero means 8 MiB, enough for 1 Gbit/s at 60 ms. Up to twice as much may wait to
	// be read; while much does, answers to it may take three windows.
	Window int
	// MaxRecordSize ends the wormhole when one DATA record brings more payload. It is
	// at least 64 KiB. Zero means the format's 4 GiB: Python makes a record of each
	// write, and long ones are read in pieces, so that their size costs no memory.
	MaxRecordSize int
	// PingInterval is the time between the Leader's PINGs. A Follower sends its own
	// when none has come for as long. Either side gives up on a connection when two in
	// a row meet silence. Zero means 20 s.
	PingInterval time.Duration
	// Logger records connections made and lost. If it is nil, nothing is logged.
	Logger *slog.Logger
}

func (c Config) check() error {
	u, err := url.Parse(c.Mailbox)
	_, _, relayOK := control.SplitAddr(c.Relay)
	switch {
	case err != nil || u.Scheme != "ws" && u.Scheme != "wss" || u.Host == "":
		return errors.New("Config.Mailbox must be a ws:// or wss:// URL")
	case c.AppID == "":
		return errors.New("Config.AppID is empty")
	case c.Relay != "" && !relayOK:
		return errors.New("Config.Relay must be host:port")
	case c.NoListen && (c.ListenAddr.IsValid() || c.Advertise != nil):
		return errors.New("Config.NoListen excludes ListenAddr and Advertise")
	case slices.ContainsFunc(c.Versions, func(v string) bool { return v != versionNamed && v != versionControl }):
		return errors.New(`Config.Versions may hold only "ged" and "1"`)
	case c.Window != 0 && (c.Window < minWindow || c.Window > maxWindow):
		return errors.New("Config.Window must be from 256 KiB to 256 MiB")
	case c.MaxRecordSize != 0 && c.MaxRecordSize < 64<<10:
		return errors.New("Config.MaxRecordSize must be at least 64 KiB")
	case c.PingInterval < 0:
		return errors.New("Config.PingInterval is negative")
	}
	return nil
}

func (c Config) withDefaults() Config {
	if c.Advertise == nil {
		c.Advertise = localAddrs
	}
	if c.Dial == nil {
		c.Dial = new(net.Dialer).DialContext
	}
	c.Versions = slices.Clone(c.Versions)
	if len(c.Versions) == 0 {
		c.Versions = []string{versionNamed, versionControl}
	}
	c.HTTPClient = cmp.Or(c.HTTPClient, &http.Client{Transport: &http.Transport{DisableKeepAlives: true}})
	c.Window = cmp.Or(c.Window, defaultWindow)
	c.PingInterval = cmp.Or(c.PingInterval, 20*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	return c
}

func localAddrs(listener netip.AddrPort) (addrs []string) {
	if !listener.Addr().IsUnspecified() {
		return []string{listener.String()}
	}
	interfaces, _ := net.InterfaceAddrs() // if this fails, only loopback is advertised
	for _, a := range interfaces {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
			addrs = append(addrs, netip.AddrPortFrom(p.Addr(), listener.Port()).String())
		}
	}
	if addrs == nil {
		return []string{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), listener.Port()).String()}
	}
	return addrs
}
