package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	defaultTimeout = 30 * time.Second
	minTimeout     = 10 * time.Millisecond
)

// options are the flags that commands share.
type options struct {
	keyFile, allowFile, address nonEmpty
	pskFile, keyLogFile         nonEmpty
	oldKeyFiles                 fileList
	postQuantum                 bool
	v1, aes, json               bool
	cipher                      cipherFlag
	rate                        rate
	congestion                  congestion
	packetSize                  int
	rekeyAfter, timeout         time.Duration
	metricsAddress              nonEmpty
	verbose                     bool

	logsClients bool // even without --verbose
	log         commandLog
}

// A nonEmpty is a flag that refuses to be empty: `--allow "$UNSET"` must not admit everybody.
type nonEmpty string

func (f *nonEmpty) String() string { return string(*f) }
func (f *nonEmpty) Type() string   { return "string" }

func (f *nonEmpty) Set(text string) error {
	*f = nonEmpty(text)
	if text == "" {
		return errors.New("it is empty")
	}
	return nil
}

func (o *options) addLinkFlags(cmd *cobra.Command, timeout time.Duration) {
	f := cmd.Flags()
	f.BoolVar(&o.v1, "v1", false, "speak plain v1, without the extended profile")
	f.Var(&o.pskFile, "psk", "read a pre-shared key from `FILE`; the peer must have the same")
	f.BoolVar(&o.postQuantum, "post-quantum", false, "require a post-quantum key exchange (ML-KEM-768); the peer needs this flag too")
	f.Var(&o.rate, "rate", "send at most `RATE` a second, such as 500kB, 10MiB or 80Mbit, after a burst of two seconds' worth")
	f.IntVar(&o.packetSize, "max-packet-size", 0, "send UDP payloads of at most `BYTES`, from 200 to 65507 (default: what the path carries)")
	f.DurationVar(&o.rekeyAfter, "rekey-after", 0, "replace session keys after `DURATION` (default 3m0s)")
	f.DurationVar(&o.timeout, "timeout", timeout, "give up on a peer that is silent for `DURATION`")
	o.addCipherFlags(cmd)
	o.addCongestionFlag(cmd)
	o.addKeyLogFlag(cmd)
	o.addVerboseFlag(cmd)
	o.log.attach(cmd)
}

func (o *options) addKeyFlag(cmd *cobra.Command) {
	cmd.Flags().Var(&o.keyFile, "key", "read our private key from `FILE` (default: a new key)")
}

func (o *options) addServerFlags(cmd *cobra.Command) {
	o.addKeyFlag(cmd)
	cmd.Flags().Var(&o.oldKeyFiles, "old-key", "also answer for the earlier private key in `FILE` (may be repeated)")
	cmd.Flags().Var(&o.address, "listen", "listen on `ADDR`, such as :9000 or 127.0.0.1:0 (required)")
	cmd.Flags().Var(&o.allowFile, "allow", "admit only the public keys in `FILE`, one a line (default: anyone)")
}

func (o *options) addJSONFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.json, "json", false, "print the result as JSON")
}

func (o *options) dialConfig(cmd *cobra.Command) (cfg wiresocket.DialConfig, err error) {
	if o.timeout < minTimeout {
		return cfg, usagef("--timeout is %v, and must be at least %v", o.timeout, minTimeout)
	}
	cfg = wiresocket.DialConfig{
		V1Only: o.v1, AES: o.aes, MaxPacketSize: o.packetSize, SendRateLimitBPS: int64(o.rate),
		RekeyAfterTime: o.rekeyAfter, DialTimeout: o.timeout, SessionTimeout: o.timeout,
		Congestion: o.congestion.constructor(), Cipher: wiresocket.CipherMode(o.cipher), Logger: o.logger(),
	}
	if o.keyFile != "" {
		cfg.Key, err = readSecret(cmd, string(o.keyFile), wiresocket.ReadKeyFile)
		if err != nil {
			return cfg, fmt.Errorf("--key: %w", err)
		}
	}
	if o.pskFile != "" {
		cfg.PresharedKey, err = readSecret(cmd, string(o.pskFile), wiresocket.ReadPresharedKeyFile)
		if err != nil {
			return cfg, fmt.Errorf("--psk: %w", err)
		}
	}
	if o.postQuantum {
		cfg.PostQuantum = wiresocket.PostQuantumRequired
	}
	if o.keyLogFile != "" {
		cfg.KeyLog, err = openKeyLog(cmd, string(o.keyLogFile), &o.log)
		if err != nil {
			return cfg, fmt.Errorf("--keylog: %w", err)
		}
	}
	return cfg, nil
}

func (o *options) readOldKeys(cmd *cobra.Command) ([]wiresocket.PrivateKey, error) {
	if len(o.oldKeyFiles) > 0 && o.keyFile == "" {
		return nil, usagef("--old-key needs --key, or the new URL would change at every start")
	}
	var keys []wiresocket.PrivateKey
	for _, path := range o.oldKeyFiles {
		key, err := readSecret(cmd, path, wiresocket.ReadKeyFile)
		if err != nil {
			return nil, fmt.Errorf("--old-key: %w", err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// listen starts a server whose connections are set up like link.
func (o *options) listen(cmd *cobra.Command, link wiresocket.DialConfig) (*wiresocket.Listener, error) {
	if err := o.requireAddress(); err != nil {
		return nil, err
	}
	oldKeys, err := o.readOldKeys(cmd)
	if err != nil {
		return nil, err
	}
	cfg := serverConfig(link)
	cfg.OldKeys = oldKeys
	if o.allowFile != "" {
		list, err := o.readAllowList(cmd.Context())
		if err != nil {
			return nil, err
		}
		warnIfEmpty(cmd, list)
		cfg.Authorize = list.Authorize
	}
	return wiresocket.Listen(string(o.address), cfg)
}

func (o *options) readAllowList(ctx context.Context) (*wiresocket.AllowList, error) {
	list, err := interruptibly(ctx, func() (*wiresocket.AllowList, error) { return wiresocket.ReadAllowList(string(o.allowFile)) })
	if err != nil {
		return nil, fmt.Errorf("--allow: %w", err)
	}
	return list, nil
}

func warnIfEmpty(cmd *cobra.Command, list *wiresocket.AllowList) {
	if list.Len() == 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: warning: the --allow list holds no key, so nobody can connect\n", cmd.CommandPath())
	}
}

// serverConfig returns the settings of link for the other end.
func serverConfig(link wiresocket.DialConfig) wiresocket.ServerConfig {
	return wiresocket.ServerConfig{
		Key: link.Key, V1Only: link.V1Only, AES: link.AES, Cipher: link.Cipher, MaxPacketSize: link.MaxPacketSize,
		SendRateLimitBPS: link.SendRateLimitBPS, RekeyAfterTime: link.RekeyAfterTime,
		SessionTimeout: link.SessionTimeout, KeepaliveInterval: link.KeepaliveInterval,
		MaxEventSize: link.MaxEventSize, MaxConnBuffer: link.MaxConnBuffer, MaxChannelCredit: link.MaxChannelCredit,
		Congestion: link.Congestion, PresharedKey: link.PresharedKey, PostQuantum: link.PostQuantum, KeyLog: link.KeyLog,
		Logger: link.Logger,
	}
}

func checkURL(url string) error {
	if _, err := wiresocket.ParseURL(url); err != nil {
		return usageError{err}
	}
	return nil
}

func (o *options) requireAddress() error {
	if o.address == "" {
		return usagef("--listen is required, as in --listen :9000")
	}
	return checkAddress("--listen", o.address)
}

// loopbackByDefault checks a TCP address to listen on, and puts a bare PORT or :PORT on loopback.
func loopbackByDefault(flag string, address nonEmpty) (nonEmpty, error) {
	if strings.Trim(string(address), "0123456789") == "" {
		address = ":" + address
	}
	if err := checkAddress(flag, address); err != nil {
		return "", err
	}
	if host, port, _ := net.SplitHostPort(string(address)); host == "" {
		address = nonEmpty(net.JoinHostPort("127.0.0.1", port))
	}
	return address, nil
}

func checkAddress(flag string, address nonEmpty) error {
	_, port, _ := net.SplitHostPort(string(address)) // an error leaves no port
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return usagef("%s %q is not HOST:PORT or :PORT, with a port up to 65535", flag, address)
	}
	return nil
}
