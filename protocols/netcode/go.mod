module github.com/wiresocket-go/stack/protocols/netcode

go 1.26.0

require (
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/batchio v0.1.0
	github.com/wiresocket-go/stack/crypto v0.1.0
	github.com/wiresocket-go/stack/transport v0.1.0
	go.uber.org/goleak v1.3.0
	golang.org/x/crypto v0.60.0
)

require (
	github.com/wiresocket-go/stack/wire v0.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace (
	github.com/wiresocket-go/stack/batchio => ../../batchio
	github.com/wiresocket-go/stack/crypto => ../../crypto
	github.com/wiresocket-go/stack/transport => ../../transport
	github.com/wiresocket-go/stack/wire => ../../wire
)
