//go:build !linux

package main

import (
	"io/fs"
	"os"
)

func pathOf(*os.File) string { return "" }

func isVirtual(*os.File, fs.FileInfo) bool { return false }
