module github.com/wiresocket-go/stack/transport

go 1.26.0

require (
	github.com/wiresocket-go/stack/crypto v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
)

require (
	golang.org/x/crypto v0.60.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/wiresocket-go/stack/wire => ../wire

replace github.com/wiresocket-go/stack/crypto => ../crypto
