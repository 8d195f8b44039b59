package peer

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"sync"
	"time"
)

func init() {
	register(Peer{Name: "tls", Label: "TLS over TCP", Listen: listenTLS, Dial: dialTLS,
		Settings: "TLS 1.3, Go's choice of cipher (AES-128-GCM on hardware with AES), X25519, one P-256 certificate, no resumption; full records from the start, one Write for each message, and Nagle's algorithm for a flood of small ones"})
}

func baseTLS() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.X25519},
		NextProtos: []string{"bench"}, ServerName: "bench.test", SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true}
}

func serverTLS() (cfg *tls.Config, der []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	cfg = baseTLS()
	cert := &x509.Certificate{DNSNames: []string{cfg.ServerName}, NotAfter: time.Now().Add(24 * time.Hour)}
	der, err = x509.CreateCertificate(rand.Reader, cert, cert, key.Public(), key)
	cfg.Certificates = []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}
	return cfg, der, err
}

// clientConfigs keeps the parsing of a certificate out of the handshake's cost.
var clientConfigs sync.Map

func clientTLS(s Server) (*tls.Config, error) {
	if cfg, ok := clientConfigs.Load(s.Addr); ok {
		return cfg.(*tls.Config), nil
	}
	cert, err := x509.ParseCertificate(s.Key)
	if err != nil {
		return nil, err
	}
	cfg := baseTLS()
	cfg.RootCAs = x509.NewCertPool()
	cfg.RootCAs.AddCert(cert)
	clientConfigs.Store(s.Addr, cfg)
	return cfg, nil
}

func listenTLS(o Options, handle func(Conn)) (Server, error) {
	cfg, der, err := serverTLS()
	if err != nil {
		return Server{}, err
	}
	ln, err := tls.Listen("tcp", o.local().String(), cfg)
	if err != nil {
		return Server{}, err
	}
	go acceptAll(ln.Accept, func(c net.Conn) { handle(newStream(o, c, c.Close)) })
	return Server{ln.Addr().(*net.TCPAddr).AddrPort(), der}, nil
}

func dialTLS(o Options, s Server) (Conn, error) {
	cfg, err := clientTLS(s)
	if err != nil {
		return nil, err
	}
	c, err := tls.Dial("tcp", s.Addr.String(), cfg)
	if err != nil {
		return nil, err
	}
	if o.smallStream() { // small records then share segments
		if err := c.NetConn().(*net.TCPConn).SetNoDelay(false); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return newStream(o, c, c.Close), nil
}
