package main

import (
	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

func pubkeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "pubkey [FILE]",
		Short: "Print the public key of a private key",
		Long:  "Print the public key of the private key in FILE, or on standard input.",
		Example: `  wiresocket pubkey client.key >> allowed.txt
  wiresocket pubkey < server.key`,
		Args: arguments(0, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			key, err := readPrivateKey(cmd, args)
			if err != nil {
				return err
			}
			return printLine(cmd.OutOrStdout(), key.Public().String())
		}),
	}
}

// readPrivateKey reads the file that args name, or standard input.
func readPrivateKey(cmd *cobra.Command, args []string) (wiresocket.PrivateKey, error) {
	if !namesStdin(args) {
		return readSecret(cmd, args[0], wiresocket.ReadKeyFile)
	}
	return interruptibly(cmd.Context(), func() (wiresocket.PrivateKey, error) { return wiresocket.ReadKey(cmd.InOrStdin(), stdinName) })
}
