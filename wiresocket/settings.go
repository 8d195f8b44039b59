package wiresocket

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// within checks a field that is either zero or between two bounds.
func within[T int | int64 | time.Duration](field string, v, least, most T) error {
	switch {
	case v == 0:
		return nil
	case v < least:
		return &ConfigError{Field: field, Problem: fmt.Sprintf("is %v, and must be at least %v", v, least)}
	case v > most:
		return &ConfigError{Field: field, Problem: fmt.Sprintf("is %v, and must be at most %v", v, most)}
	}
	return nil
}

const forever = core.Never

// conflict returns the error for fields that cannot be set together, or nil.
func (cfg *DialConfig) conflict() error {
	needsProfile := func(field string, set bool) error {
		if set && cfg.V1Only {
			return &ConfigError{Field: field, Problem: "needs the extended profile, which V1Only switches off"}
		}
		return nil
	}
	if cfg.GetHello != nil && len(cfg.Hello) > 0 {
		return &ConfigError{Field: "GetHello", Problem: "is set beside Hello, and only one can be used"}
	}
	if len(cfg.Hello) > MaxHelloSize {
		return &ConfigError{Field: "Hello", Problem: fmt.Sprintf("has %d bytes, and may have %d", len(cfg.Hello), MaxHelloSize)}
	}
	if cfg.AES && cfg.Cipher == CipherChaCha20Poly1305 {
		return &ConfigError{Field: "AES", Problem: "offers a cipher that Cipher rules out"}
	}
	return cmp.Or(
		needsProfile("AES", cfg.AES),
		needsProfile("Cipher", cfg.Cipher == CipherAES256GCM),
		needsProfile("Hello", len(cfg.Hello) > 0),
		needsProfile("GetHello", cfg.GetHello != nil),
		needsProfile("PresharedKey", !cfg.PresharedKey.IsZero()),
		needsProfile("PostQuantum", cfg.PostQuantum != PostQuantumOff),
		needsProfile("RequireExtended", cfg.RequireExtended),
	)
}

func (cfg *DialConfig) settings() (*driver.Settings, error) {
	timeout := cmp.Or(cfg.SessionTimeout, transport.DefaultSessionTimeout)
	buffer := cmp.Or(cfg.MaxConnBuffer, channel.DefaultBuffer)
	err := cmp.Or(
		within("DialTimeout", cfg.DialTimeout, 1, forever),
		within("MaxPacketSize", cfg.MaxPacketSize, core.MinPacketSize, core.MaxPacketSize),
		within("SendRateLimitBPS", cfg.SendRateLimitBPS, 1, 1<<40),
		within("SessionTimeout", cfg.SessionTimeout, core.MinTimeout, forever),
		within("KeepaliveInterval", cfg.KeepaliveInterval, time.Millisecond, timeout-1),
		within("RekeyAfterTime", cfg.RekeyAfterTime, time.Millisecond, forever),
		within("CloseTimeout", cfg.CloseTimeout, 1, forever),
		within("MaxConnBuffer", cfg.MaxConnBuffer, core.MinBuffer, math.MaxInt32/2),
		within("MaxEventSize", cfg.MaxEventSize, 1, buffer/4*3),
		within("MaxChannelCredit", cfg.MaxChannelCredit, core.MinCredit, buffer),
		within("PostQuantum", int(cfg.PostQuantum), 1, int(PostQuantumRequired)),
		within("Cipher", int(cfg.Cipher), 1, int(CipherAES256GCM)),
		within("MaxStreams", cfg.MaxStreams, 1, channel.HighestMaxStreams),
		within("MaxIncompleteFrames", cfg.MaxIncompleteFrames, 1, 1<<16),
		within("Socket.ReadBuffer", cfg.Socket.ReadBuffer, 1, math.MaxInt32),
		within("Socket.WriteBuffer", cfg.Socket.WriteBuffer, 1, math.MaxInt32),
	)
	err = cmp.Or(err, cfg.conflict())
	key := cfg.Key
	if err == nil && key.IsZero() {
		key, err = GenerateKey()
	}
	if err != nil {
		return nil, err
	}
	return &driver.Settings{CloseTimeout: cmp.Or(cfg.CloseTimeout, 10*time.Second), Log: driver.NewLogger(cfg.Logger), Settings: core.Settings{
		Key: key, V1Only: cfg.V1Only, Persistent: cfg.Persistent,
		AES: cfg.offersAES(crypto.HasAESHardware()), RequireAES: cfg.Cipher == CipherAES256GCM,
		Hello: slices.Clone(cfg.Hello), PresharedKey: cfg.PresharedKey, PostQuantum: core.PostQuantum(cfg.PostQuantum),
		RequireExtended:     cfg.RequireExtended || !cfg.PresharedKey.IsZero() || cfg.PostQuantum == PostQuantumRequired || cfg.Cipher == CipherAES256GCM,
		DialTimeout:         cmp.Or(cfg.DialTimeout, 30*time.Second),
		PacketSize:          cmp.Or(cfg.MaxPacketSize, transport.DefaultMaxPacketSize),
		PacketCeiling:       cmp.Or(cfg.MaxPacketSize, core.DefaultPacketCeiling),
		RateLimit:           cfg.SendRateLimitBPS,
		Congestion:          cfg.Congestion,
		KeyLog:              cfg.KeyLog,
		CloseError:          newCloseError,
		MaxIncompleteFrames: cfg.MaxIncompleteFrames,
		MaxStreams:          cmp.Or(cfg.MaxStreams, channel.DefaultMaxStreams),
		Limits:              channel.Limits{MaxEventSize: cfg.MaxEventSize, Buffer: buffer, MaxCredit: cfg.MaxChannelCredit}.WithDefaults(),
		Timers: transport.TimerConfig{
			KeepaliveInterval: cmp.Or(cfg.KeepaliveInterval, min(transport.DefaultKeepaliveInterval, timeout/3)),
			SessionTimeout:    timeout,
			RekeyAfterTime:    cmp.Or(cfg.RekeyAfterTime, transport.DefaultRekeyAfterTime),
		},
	}}, nil
}

func (cfg *ServerConfig) settings() (*driver.Settings, core.ServerLimits, error) {
	limits := core.ServerLimits{
		Memory:              cmp.Or(cfg.MaxEndpointBuffer, 1<<30),
		Conns:               cmp.Or(cfg.MaxConns, 1<<18),
		Unconfirmed:         cmp.Or(cfg.MaxUnconfirmed, 4096),
		AcceptQueue:         cmp.Or(cfg.MaxAcceptQueue, 4096),
		RememberedInits:     cmp.Or(cfg.MaxRememberedInits, handshake.DefaultMemoryCapacity),
		HandshakesPerSource: cmp.Or(cfg.MaxHandshakesPerSource, 200),
	}
	const most = 1 << 30
	if err := cmp.Or(
		within("ResumePeriod", cfg.ResumePeriod, 1, forever),
		within("AdmitTimeout", cfg.AdmitTimeout, 1, forever),
		within("Sockets", cfg.Sockets, 1, 1024),
		within("MaxEndpointBuffer", cfg.MaxEndpointBuffer, 1<<20, math.MaxInt64),
		within("MaxConns", cfg.MaxConns, 1, most),
		within("MaxUnconfirmed", cfg.MaxUnconfirmed, 1, most),
		within("MaxAcceptQueue", cfg.MaxAcceptQueue, 1, most),
		within("MaxRememberedInits", cfg.MaxRememberedInits, 1, most),
		within("MaxHandshakesPerSource", cfg.MaxHandshakesPerSource, 1, most),
	); err != nil {
		return nil, limits, err
	}
	if slices.ContainsFunc(cfg.OldKeys, PrivateKey.IsZero) {
		return nil, limits, &ConfigError{Field: "OldKeys", Problem: "has a zero key"}
	}
	each := DialConfig{
		PresharedKey: cfg.PresharedKey, PostQuantum: cfg.PostQuantum, RequireExtended: cfg.RequireExtended,
		Key: cfg.Key, V1Only: cfg.V1Only, AES: cfg.AES, MaxPacketSize: cfg.MaxPacketSize, SendRateLimitBPS: cfg.SendRateLimitBPS,
		KeepaliveInterval: cfg.KeepaliveInterval, SessionTimeout: cfg.SessionTimeout, RekeyAfterTime: cfg.RekeyAfterTime,
		CloseTimeout: cfg.CloseTimeout, MaxEventSize: cfg.MaxEventSize, MaxConnBuffer: cfg.MaxConnBuffer,
		MaxChannelCredit: cfg.MaxChannelCredit, MaxIncompleteFrames: cfg.MaxIncompleteFrames, Socket: cfg.Socket, Logger: cfg.Logger,
		Congestion: cfg.Congestion, MaxStreams: cfg.MaxStreams, KeyLog: cfg.KeyLog, Cipher: cfg.Cipher,
	}
	s, err := each.settings()
	if err == nil {
		s.Limits.MaxEventSize = int(min(int64(s.Limits.MaxEventSize), limits.LargestEvent()))
		s.ResumePeriod = cmp.Or(cfg.ResumePeriod, 10*time.Minute)
		s.OldKeys = slices.Clone(cfg.OldKeys)
		if cfg.Admit != nil {
			s.AdmitTimeout = cmp.Or(cfg.AdmitTimeout, 20*time.Second)
		}
	}
	return s, limits, err
}
