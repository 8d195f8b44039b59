package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/wiresocket"
)

func keygenCommand() *cobra.Command {
	var path nonEmpty
	var preshared bool
	cmd := &cobra.Command{
		Use:   "keygen [--preshared] [-o FILE]",
		Short: "Make a private key or a pre-shared key",
		Long: `Make a private key and print it. With -o, put it in a new file, and print its public
key instead. A pre-shared key has no public key, so with -o nothing is printed.

On Unix the file has mode 0600, so only you can read it. On Windows it inherits the
permissions of its folder, so choose a folder that others cannot read.`,
		Example: `  wiresocket keygen -o server.key
  wiresocket keygen --preshared -o shared.psk`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			secret, public, err := generateKey(preshared)
			if err != nil {
				return err
			}
			if path == "" || path == "-" {
				return printKey(cmd, secret)
			}
			if err := writeKey(string(path), secret); err != nil {
				return fileError("create", string(path), err)
			}
			if preshared {
				return nil
			}
			return printLine(cmd.OutOrStdout(), public)
		}),
	}
	cmd.Flags().VarP(&path, "output", "o", "write the key to `FILE`, which must not exist")
	cmd.Flags().BoolVar(&preshared, "preshared", false, "make a pre-shared key, for --psk")
	return cmd
}

// generateKey returns a new key as text. A pre-shared key has no public key.
func generateKey(preshared bool) (secret, public string, err error) {
	if preshared {
		key, err := wiresocket.GeneratePresharedKey()
		if err != nil {
			return "", "", err
		}
		return key.Reveal(), "", nil
	}
	key, err := wiresocket.GenerateKey()
	if err != nil {
		return "", "", err
	}
	return key.Reveal(), key.Public().String(), nil
}

// printKey syncs the key if the output is a file, since there is no other copy.
func printKey(cmd *cobra.Command, secret string) error {
	w := cmd.OutOrStdout()
	if err := printLine(w, secret); err != nil {
		return err
	}
	if f, ok := w.(*os.File); ok {
		if info, err := f.Stat(); err == nil {
			warnIfExposed(cmd, "the output file", info)
		}
	}
	return fileError("write", "the output", syncWriter(w))
}

func writeKey(path, secret string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(f, secret)
	err = cmp.Or(err, disk.Sync(f), f.Close(), disk.SyncEntry(path))
	if err != nil {
		_ = os.Remove(path) // the first error is the one to report
	}
	return err
}
