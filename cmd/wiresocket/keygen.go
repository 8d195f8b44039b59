package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

func keygenCommand() *cobra.Command {
	var path nonEmpty
	cmd := &cobra.Command{
		Use:   "keygen [-o FILE]",
		Short: "Make a private key",
		Long: `Make a private key and print it. With -o, put it in a new file that only you can
read, and print its public key instead.`,
		Example: "  wiresocket keygen -o server.key",
		Args:    arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			key, err := wiresocket.GenerateKey()
			if err != nil {
				return err
			}
			if path == "" || path == "-" {
				return printKey(cmd.OutOrStdout(), key)
			}
			if err := writeKey(string(path), key); err != nil {
				return fileError("create", string(path), err)
			}
			return printLine(cmd.OutOrStdout(), key.Public().String())
		}),
	}
	cmd.Flags().VarP(&path, "output", "o", "write the key to `FILE`, which must not exist")
	return cmd
}

// printKey syncs the key if w is a file, since there is no other copy.
func printKey(w io.Writer, key wiresocket.PrivateKey) error {
	if err := printLine(w, key.Reveal()); err != nil {
		return err
	}
	return fileError("write", "the output", syncWriter(w))
}

func writeKey(path string, key wiresocket.PrivateKey) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(f, key.Reveal())
	err = cmp.Or(err, syncFile(f), f.Close(), syncEntry(path))
	if err != nil {
		_ = os.Remove(path) // the first error is the one to report
	}
	return err
}
