import { quote } from '../support/text.js';
import type { AppSettings } from './app-settings.js';
import type { ValidationError } from './schema.js';

/** Version numbers are left out of these, and of the entries that are compared with them. */
const BROWSERS = [
  'Mozilla/ (Windows NT ; Win; x) AppleWebKit/ (KHTML, like Gecko) Chrome/ Safari/ Edg/',
  'Mozilla/ (Macintosh; Intel Mac OS X ) AppleWebKit/ (KHTML, like Gecko) Chrome/ Safari/',
  'Mozilla/ (Macintosh; Intel Mac OS X ) AppleWebKit/ (KHTML, like Gecko) Version/ Safari/',
  'Mozilla/ (X; Linux x) AppleWebKit/ (KHTML, like Gecko) Chrome/ Safari/',
  'Mozilla/ (Linux; Android ; K) AppleWebKit/ (KHTML, like Gecko) Chrome/ Mobile Safari/',
  'Mozilla/ (iPhone; CPU iPhone OS  like Mac OS X) AppleWebKit/ (KHTML, like Gecko) Version/ Mobile/E Safari/',
  'Mozilla/ (Windows NT ; Win; x; rv:) Gecko/ Firefox/',
  'Mozilla/ (X; Linux x; rv:) Gecko/ Firefox/',
].map((agent) => agent.toLowerCase());
const REGULAR_EXPRESSION = /[*|\\^$]|\.\+|\(\?|\[\w-\w|^\/.*\/i?$/;

/** Settings that are valid, and unlikely to do what was meant. */
export function settingWarnings({ healthcheckPath, ignoreUserAgents, ignorePaths }: AppSettings): ValidationError[] {
  const warn = (
    key: string,
    entries: readonly string[],
    isOdd: (entry: string) => boolean,
    cause: string,
  ): ValidationError[] => entries.filter(isOdd).map((entry) => ({ key, cause: `${quote(entry)} ${cause}` }));
  const matchesBrowsers = (agent: string): boolean => {
    const bare = agent.replace(/[\d._]/g, '');
    // Without its digits, a short name such as k6 would be in every agent.
    return (bare.length > 3 || bare === agent) && BROWSERS.some((browser) => browser.includes(bare));
  };
  return [
    ...warn(
      'healthcheck-path',
      healthcheckPath,
      (path) => path.includes('*'),
      'is compared exactly, so its * is no wildcard; for patterns, use ignore-paths',
    ),
    ...warn(
      'ignore-user-agents',
      ignoreUserAgents,
      matchesBrowsers,
      'matches ordinary browsers, which would get "ok" instead of the app; name only the part that is the monitor\'s own',
    ),
    ...warn(
      'ignore-user-agents',
      ignoreUserAgents,
      (agent) => REGULAR_EXPRESSION.test(agent),
      'looks like a regular expression, but is compared as plain text; list the parts with commas',
    ),
    ...warn(
      'ignore-paths',
      ignorePaths,
      (pattern) => /^\/?\*+$/.test(pattern),
      'matches every path, so no request can wake the app',
    ),
    ...warn(
      'ignore-paths',
      ignorePaths,
      (pattern) => /[|\\^]|\$$/.test(pattern),
      'looks like a regular expression, but only * is special here',
    ),
  ];
}
