module github.com/wiresocket-go/stack/cmd/wiresocket

go 1.26.0

require (
	github.com/wiresocket-go/stack/wire v0.1.0
	github.com/wiresocket-go/stack/crypto v0.1.0
	github.com/wiresocket-go/stack/handshake v0.1.0
	github.com/wiresocket-go/stack/transport v0.1.0
	github.com/wiresocket-go/stack/reliability v0.1.0
	github.com/wiresocket-go/stack/channel v0.1.0
	github.com/wiresocket-go/stack/batchio v0.1.0
	github.com/wiresocket-go/stack/wiresocket v0.1.0
	github.com/wiresocket-go/stack/conformance v0.1.0
	github.com/stretchr/testify v1.12.1
)

replace github.com/wiresocket-go/stack/wire => ../../wire

replace github.com/wiresocket-go/stack/crypto => ../../crypto

replace github.com/wiresocket-go/stack/handshake => ../../handshake

replace github.com/wiresocket-go/stack/transport => ../../transport

replace github.com/wiresocket-go/stack/reliability => ../../reliability

replace github.com/wiresocket-go/stack/channel => ../../channel

replace github.com/wiresocket-go/stack/batchio => ../../batchio

replace github.com/wiresocket-go/stack/wiresocket => ../../wiresocket

replace github.com/wiresocket-go/stack/conformance => ../../conformance
