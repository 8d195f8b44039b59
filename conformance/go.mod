module github.com/wiresocket-go/stack/conformance

go 1.26.0

require (
	filippo.io/edwards25519 v1.2.0
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/batchio v0.1.0
	github.com/wiresocket-go/stack/channel v0.1.0
	github.com/wiresocket-go/stack/crypto v0.1.0
	github.com/wiresocket-go/stack/fec v0.1.0
	github.com/wiresocket-go/stack/handshake v0.1.0
	github.com/wiresocket-go/stack/protocols/dilation v0.1.0
	github.com/wiresocket-go/stack/protocols/iwp v0.1.0
	github.com/wiresocket-go/stack/protocols/netcode v0.1.0
	github.com/wiresocket-go/stack/protocols/tomtp v0.1.0
	github.com/wiresocket-go/stack/reliability v0.1.0
	github.com/wiresocket-go/stack/transport v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
	github.com/wiresocket-go/stack/wiresocket v0.1.0
	go.uber.org/goleak v1.3.0
	golang.org/x/crypto v0.60.0
)

require (
	github.com/flynn/noise v1.1.0 // indirect
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	github.com/klauspost/reedsolomon v1.14.2 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.44.0 // indirect
)

replace (
	github.com/wiresocket-go/stack/batchio => ../batchio
	github.com/wiresocket-go/stack/channel => ../channel
	github.com/wiresocket-go/stack/crypto => ../crypto
	github.com/wiresocket-go/stack/fec => ../fec
	github.com/wiresocket-go/stack/handshake => ../handshake
	github.com/wiresocket-go/stack/protocols/dilation => ../protocols/dilation
	github.com/wiresocket-go/stack/protocols/iwp => ../protocols/iwp
	github.com/wiresocket-go/stack/protocols/netcode => ../protocols/netcode
	github.com/wiresocket-go/stack/protocols/tomtp => ../protocols/tomtp
	github.com/wiresocket-go/stack/reliability => ../reliability
	github.com/wiresocket-go/stack/transport => ../transport
	github.com/wiresocket-go/stack/wire => ../wire
	github.com/wiresocket-go/stack/wiresocket => ../wiresocket
)
