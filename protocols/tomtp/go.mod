module github.com/wiresocket-go/stack/protocols/tomtp

go 1.26.0
