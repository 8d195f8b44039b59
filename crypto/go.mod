module github.com/wiresocket-go/stack/crypto

go 1.26.0

require (
	github.com/stretchr/testify v1.12.1
)
