package descriptor

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	placeholder     = lazy.Regexp(`@[^,(){}]*`)
	placeholderPath = lazy.Regexp(`^@(0|[1-9]\d{0,3})/<(\d+);(\d+)>/\*$`)
	keyInformation  = lazy.Regexp(`^(?:\[[^\]\[(){},]*\])?([0-9A-Za-z]+)$`)
)

// IsTemplate reports whether text is meant as the template of a wallet policy.
func IsTemplate(text string) bool {
	return strings.Contains(text, "(@") || strings.Contains(text, ",@")
}

// FromPolicy returns the multipath descriptor that a BIP388 wallet policy stands
// for. Its errors are as safe to show as those of [Parse].
func FromPolicy(template string, keys []string, net *chaincfg.Params) (string, error) {
	text, err := fillTemplate(template, keys, net)
	if err != nil {
		err = hideSecret(template+" "+strings.Join(keys, " "), err)
	}
	return text, err
}

func fillTemplate(template string, keys []string, net *chaincfg.Params) (string, error) {
	if len(template) > maxItemBytes || strings.Count(template, "@")*extendedKeyChars > maxItemBytes {
		return "", errTooLong
	}
	body, _, err := Unwrap(template)
	if err != nil {
		return "", err
	}
	if strings.Contains(body, "musig(") {
		return "", unsupportedFragment("musig")
	}
	body = strings.ReplaceAll(body, "/**", bothBranches)
	if err := checkPlaceholders(placeholder().FindAllString(body, -1), len(keys)); err != nil {
		return "", err
	}
	if keys, err = checkPolicyKeys(keys, net); err != nil {
		return "", err
	}
	text := placeholder().ReplaceAllStringFunc(body, func(expression string) string {
		number, path, _ := strings.Cut(expression[1:], "/")
		i, _ := strconv.Atoi(number) // checked above
		return keys[i] + "/" + path
	})
	descriptors, _, err := Parse(text, net)
	if err != nil {
		return "", err
	}
	if len(slices.Collect(descriptors[0].root.allKeys)) != strings.Count(body, "@") {
		return "", errors.New("every key in a wallet policy's template is a placeholder, like @0/**")
	}
	return text, nil
}

func checkPlaceholders(expressions []string, keys int) error {
	var branches [][]string // by key
	for _, expression := range expressions {
		match := placeholderPath().FindStringSubmatch(expression)
		if match == nil {
			return errors.New("a key in a wallet policy's template is written like @0/** or @0/<2;3>/*")
		}
		i, _ := strconv.Atoi(match[1]) // four digits at most
		if i > len(branches) {
			return fmt.Errorf("the wallet policy uses @%d before @%d", i, len(branches))
		}
		if i == len(branches) {
			branches = append(branches, nil)
		}
		for _, branch := range match[2:] {
			branch = strings.TrimLeft(branch, "0")
			if slices.Contains(branches[i], branch) {
				return fmt.Errorf("the wallet policy uses a branch of @%d twice", i)
			}
			branches[i] = append(branches[i], branch)
		}
	}
	if len(branches) != keys || keys == 0 {
		return fmt.Errorf("the wallet policy's template names %d keys, and %d are listed", len(branches), keys)
	}
	return nil
}

// checkPolicyKeys returns the keys without spaces, and without the /** that
// early policies put there.
func checkPolicyKeys(written []string, net *chaincfg.Params) (keys []string, err error) {
	seen := map[string]int{}
	for i, key := range written {
		key = strings.TrimSuffix(withoutSpace(key), "/**")
		match := keyInformation().FindStringSubmatch(key)
		if match == nil || !looksExtended(match[1]) || len(key) > 1<<10 {
			return nil, fmt.Errorf("key @%d of the wallet policy must be an extended public key, "+
				"with its origin if known and no path after it", i)
		}
		raw, _, err := decodeExtendedKey(match[1], net)
		if err != nil {
			return nil, fmt.Errorf("key @%d: %w", i, err)
		}
		if earlier, repeated := seen[string(raw[publicKeyStart:])]; repeated {
			return nil, fmt.Errorf("keys @%d and @%d of the wallet policy are the same", earlier, i)
		}
		seen[string(raw[publicKeyStart:])] = i
		keys = append(keys, key)
	}
	return keys, nil
}
