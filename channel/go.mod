module github.com/wiresocket-go/stack/channel

go 1.26.0

require (
	github.com/wiresocket-go/stack/reliability v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
)

replace github.com/wiresocket-go/stack/wire => ../wire

replace github.com/wiresocket-go/stack/reliability => ../reliability
