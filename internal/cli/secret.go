package cli

import (
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/wallet"
)

// isSecret reports whether text has the shape of a private key or a seed phrase.
func isSecret(text string) bool {
	if len(text) < descriptor.ShortestSecret {
		return false // most settings are, and so need not be parsed
	}
	_, _, err := wallet.ParseItem(text, &chaincfg.MainNetParams)
	return errors.Is(err, wallet.ErrSecret)
}

// spellsSeed reports whether arguments in a row are the words of a seed phrase.
func spellsSeed(args []string) bool {
	var words []string
	for _, arg := range args {
		if isPlainWords(arg) {
			words = append(words, arg)
			continue
		}
		if isPhrase(words) {
			return true
		}
		words = nil
	}
	return isPhrase(words)
}

func isPhrase(words []string) bool { return len(words) > 1 && isSecret(strings.Join(words, " ")) }

// isPlainWords allows for the numbers and commas of a written-down phrase.
func isPlainWords(arg string) bool {
	return !strings.ContainsFunc(strings.Trim(arg, "0123456789.,;:)"), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsMark(r) && r != ' '
	})
}

// takesHash reports whether a command's argument may be a transaction's or a block's ID.
func takesHash(command *cli.Command) bool {
	forms := strings.Split(command.ArgsUsage, "|")
	return slices.Contains(forms, "TXID") || slices.Contains(forms, "HASH")
}

// withoutSecrets returns an error's message, unless a secret was typed: messages
// quote their input in too many ways to cut it out of them.
func withoutSecrets(message string, args []string, command *cli.Command) string {
	if spellsSeed(args) {
		return wallet.ErrSecret.Error()
	}
	hexKey := regexp.MustCompile(`^(?:0x)?([0-9A-Fa-f]{64})$`)
	for _, arg := range args {
		_, value, isPair := strings.Cut(arg, "=")
		if isPair && strings.HasPrefix(arg, "-") {
			arg = value
		}
		if _, err := os.Lstat(arg); err == nil {
			continue // a long path can read like twelve words
		}
		if strings.HasPrefix(arg, psbtStart) {
			continue // a stretch of its base64 can have the shape of a key
		}
		// A key in hex cannot be told from a transaction id, so it is hidden
		// only where none was asked for, and the message is kept if it can be.
		if key := hexKey.FindStringSubmatch(strings.TrimLeft(arg, "-")); key != nil {
			quoted := strings.Contains(strings.ToLower(message), strings.ToLower(key[1][:16]))
			if takesHash(command) || !quoted {
				continue
			}
			return wallet.ErrSecret.Error()
		}
		if isSecret(arg) {
			return wallet.ErrSecret.Error()
		}
	}
	return message
}
